"""One trial, simulated or real, patient by patient."""

from itertools import compress, cycle
from math import ceil

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from jtite_jax.fields import dose_name
from jtite_jax.patients.cohorts import OPTIMISATION
from jtite_jax.patients.follow_up import Patients, Windows, follow_up_ends
from jtite_jax.report import style
from jtite_jax.report.style import Plot, literal
from jtite_jax.results.results import Results, one_trial
from jtite_jax.study.settings import Trial

_MOST_LABELS = 150
_STAGES = {
    "escalation": ("followed up, by cycle", style.GREY),
    "backfill": ("backfill", style.ORANGE),
    "top_up": ("top-up", style.PURPLE),
}
_ARM_COLOURS = style.SKY, style.GREEN, "#F0E442", "#8C6D31"
_EVENTS = {
    "activity_after": ("activity", "o", style.BLUE),
    "dlt_after": ("DLT", "X", style.VERMILION),
    "left_after": ("left the trial", ">", "black"),
}


def plot_trial(results: Results, design: str, scenario: str, trial: int = 1) -> Figure:
    """The timeline of one simulated trial.

    Args:
        results: Of a simulation.
        design: A design's name.
        scenario: A scenario's name.
        trial: Its number, from 1.
    """
    row, patients = one_trial(results, design, scenario, trial)
    levels = row["selected_level1"], row["selected_level2"]
    selected = "no dose" if pd.isna(levels[0]) else dose_name(levels)
    title = (
        f"{literal(design, 24)} in {literal(scenario, 24)}, trial {trial}: "
        f"{row['stop_reason'].replace('_', ' ')}, {selected} selected"
    )
    return timeline(patients, results.study.trial, title)


def _planned(patients: pd.DataFrame, trial: Trial) -> np.ndarray:
    """For how long each is followed, unless a further event ends it."""
    zero = np.zeros(len(patients))
    spans = {name: patients[name].fillna(np.inf).to_numpy(float) for name in _EVENTS}
    followed = Patients(enrolled=zero == 0, dose=zero, cohort=zero, entry=zero, **spans)
    return np.asarray(follow_up_ends(followed, Windows.of(trial)))


def timeline(patients: pd.DataFrame, trial: Trial, title: str, now: float | None = None) -> Figure:
    """With `now`, the trial is a real one: follow-up may be unfinished, and patients have names."""
    count = len(patients)
    figure = Plot(min(1.6 + (0.075 if now is None else 0.16) * max(count, 6), 12))
    axes = figure.subplots()
    line, entry = np.arange(1, count + 1), patients["entry"].to_numpy(float)
    planned = _planned(patients, trial)
    followed = planned if now is None else np.minimum(planned, now - entry)
    doses = list(map(dose_name, zip(patients["level1"], patients["level2"], strict=True)))
    randomised = (patients["stage"] == OPTIMISATION).to_numpy()
    arms = dict(zip(sorted(set(compress(doses, randomised))), cycle(_ARM_COLOURS)))
    stages = [
        _STAGES.get(stage) or (f"randomised to {dose}", arms[dose])
        for stage, dose in zip(patients["stage"], doses, strict=True)
    ]
    axes.barh(line, followed, 0.7, entry, color=[colour for _, colour in stages])
    handles: dict[str, Patch | Line2D] = {label: Patch(color=colour) for label, colour in stages}
    if (pending := followed < planned).any():
        rest = (planned - followed)[pending]
        axes.barh(line[pending], rest, 0.7, now, fill=False, edgecolor=style.GREY)
        handles["still to come"] = Patch(fill=False, edgecolor=style.GREY)
    for cycles in range(1, ceil(trial.follow_up)):
        past = followed > cycles
        axes.vlines(
            entry[past] + cycles, line[past] - 0.35, line[past] + 0.35, "white", linewidth=1
        )
    for column, (label, marker, colour) in _EVENTS.items():
        after = patients[column].where(patients[column] <= trial.follow_up)
        if after.notna().any():
            handles[label] = axes.plot(entry + after, line, marker, color=colour, markersize=5)[0]
    if now is not None:
        handles["as of"] = axes.axvline(now, color="black", linestyle="--", linewidth=1)

    changes = [n for n in range(count) if n == 0 or doses[n] != doses[n - 1]]
    if now is None:  # its lines are too close for a label on each
        changes = [n for n in changes if not randomised[n]]
    for n in changes[:_MOST_LABELS]:
        place = entry[n], line[n]
        axes.annotate(
            doses[n], place, (-4, 0), textcoords="offset points", ha="right", va="center", size=8
        )
    if now is not None and count <= _MOST_LABELS // 2:
        axes.set_yticks(line, [literal(name) for name in patients["patient"]])
    else:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_ylabel("patient")
    end = max((entry + planned).max(initial=1), now or 0)
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True))
    axes.set(xlim=(-0.06 * end, 1.02 * end), ylim=(count + 1, -0.3), xlabel="cycles from the start")
    axes.set_title(title, fontsize=11)
    style.tidy(axes)
    figure.legend(
        handles.values(),
        handles,
        loc="outside lower center",
        ncols=4 if arms else 7,
        frameon=False,
        fontsize=9,
    )
    return figure
