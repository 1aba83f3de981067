"""Two simulated trials that stand for many: a typical success, and a typical stop."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from jtite_jax.blocks import Block, Picture, Text, counted
from jtite_jax.fields import dose_name
from jtite_jax.report.protocol.inputs import MOST_SCENARIOS, ProtocolInputs
from jtite_jax.report.timelines import timeline
from jtite_jax.results import tables
from jtite_jax.results.results import one_trial
from jtite_jax.results.scoring import scale
from jtite_jax.trial.rules import BECAUSE

_ENDING = ["selected_level1", "selected_level2", "stop_reason"]
_COURSE = ["patients", "dlts", "duration_months"]


def typical_trials(inputs: ProtocolInputs) -> dict[str, tuple[pd.Series, float] | None]:
    """Each with the % of its scenario's trials that are of its kind."""
    study, successes, stops = inputs.study, [], []
    shown = inputs.results.run["scenarios"][:MOST_SCENARIOS]
    for _, scenario, rows in tables.cells(inputs.results.trials):
        if scenario in shown:
            classes = scale(study, study.scenarios[scenario], not inputs.scored_jointly)
            outcome = tables.outcomes_of(study, rows)
            has_dose, is_early = (
                outcome < study.grid.size,
                ~rows["stop_reason"].isin(["max_patients", "comparison_complete"]),
            )
            successes.append((rows, has_dose & classes.good[outcome]))
            stops.append((rows, ~has_dose & is_early.to_numpy()))
    # From the scenario with the median share of successes, so that it does not flatter.
    possible = sorted(
        (pair for pair in successes if pair[1].any()), key=lambda pair: pair[1].mean()
    )
    stop = max(stops, key=lambda pair: pair[1].mean())
    return {
        "success": _typical(*possible[(len(possible) - 1) // 2]) if possible else None,
        "stop": _typical(*stop) if stop[1].any() else None,
    }


def _typical(rows: pd.DataFrame, of_the_kind: np.ndarray) -> tuple[pd.Series, float]:
    """Of those with the commonest ending, the nearest to their medians."""
    groups = rows[of_the_kind].groupby(_ENDING, dropna=False, observed=True)
    alike = max((group for _, group in groups), key=len)
    course = alike[_COURSE].astype(float)
    distance = ((course - course.median()).abs() / (course.std(ddof=0) + 1e-9)).sum(axis=1)
    return alike.loc[distance.idxmin()], 100 * of_the_kind.mean()


def example_blocks(inputs: ProtocolInputs) -> Iterator[Block]:
    yield Text(
        "Among the trials of its kind, each example has the commonest ending, and is nearest to that "
        "ending's median patients, DLTs and duration."
    )
    kinds = {"success": "select a good dose", "stop": "stop early with no dose"}
    for kind, typical in typical_trials(inputs).items():
        if typical is None:
            yield Text(f"There is no typical {kind}: none of these trials {kinds[kind]}.")
            continue
        row, share = typical
        _, patients = one_trial(inputs.results, inputs.name, row["scenario"], row["trial"])
        if not inputs.scored_jointly:
            patients = patients.assign(activity_after=np.nan)
        levels = row["selected_level1"], row["selected_level2"]
        ending = (
            f"It selects {dose_name(levels)}"
            if kind == "success"
            else f"It stops because {BECAUSE[row['stop_reason']]}"
        )
        caption = (
            f"A typical {kind}: trial {row['trial']} in scenario {row['scenario']}, where "
            f"{share:.1f}% of trials {kinds[kind]}. {ending}, with {counted(row['patients'], 'patient')} "
            f"and {counted(row['dlts'], 'DLT')} in {row['duration_months']:.1f} months. A label marks "
            "each new dose."
        )
        yield Picture(partial(timeline, patients, inputs.study.trial, f"A typical {kind}"), caption)
