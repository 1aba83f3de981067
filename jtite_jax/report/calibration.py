"""What is shown of a calibration: the gain, the winner, and which settings matter."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jtite_jax.blocks import Block, Cell, Folded, Heading, Picture, Row, Table, Text, with_error
from jtite_jax.calibration import space
from jtite_jax.calibration.results import CALIBRATED, CalibrationResults, concerns, edges
from jtite_jax.calibration.search import stage_title
from jtite_jax.methods.priors import study_concerns
from jtite_jax.report import design as design_pages
from jtite_jax.report import style
from jtite_jax.report.provenance import diagnostics_table, run_line, versions_line
from jtite_jax.report.split import SPLIT_TITLES, error_cells, scale_name
from jtite_jax.report.style import literal

_LEADERS = 5
_PANELS_IN_A_ROW = 3
_FIGURES = {
    "score_pct": "score",
    "unsafe_pct": "unsafe %, all scenarios",
    "mean_unsafe_patients": "patients at unsafe doses",
}


def summary_blocks(results: CalibrationResults) -> Iterator[Block]:
    for design in results.run["searches"]:
        yield Heading(f"Design {design}")
        yield from _outcome(results, design)
    yield Text(_run_line(results))


def report_blocks(results: CalibrationResults) -> Iterator[Block]:
    searches = results.run["searches"]
    yield Text(_run_line(results))
    for concern in (*concerns(results), *study_concerns(results.study, list(searches), [])):
        yield Text(concern, "warning")
    for design, search in searches.items():
        yield Heading(f"Design {design}")
        yield from _outcome(results, design)
        rows = [
            [name, f"{before:.1f}", f"{after:.1f}", f"{after - before:+z.1f}"]
            for name, (before, after) in search["scenarios"].items()
        ]
        rows.sort(key=lambda row: float(row[-1]))
        title = "Share of hits in % on the fresh patients, from the worst change"
        footer = "scenarios.csv has them all." if len(rows) > 20 else ""
        yield Table(["scenario", "start", "calibrated", "change"], rows[:20], title, footer=footer)
        yield from _stages(results, design)
        yield from design_pages.design_blocks(results.study, design)
    yield Heading("Diagnostics")
    yield diagnostics_table({design: search["diagnostics"] for design, search in searches.items()})
    yield Heading("Rerun")
    yield Text(f"The winners are in {CALIBRATED}. To search again, save the study below and run:")
    options = f"--seed={results.run['seed']} --sampler={results.run['sampler']}"
    yield Text(f"jtite calibrate study.toml {options} --out=rerun", "code")
    yield Folded("The starting study", results.starting_study.to_toml())
    yield Text(versions_line(results.run["versions"]), "small")


def _run_line(results: CalibrationResults) -> str:
    trials = sum(search["trials_simulated"] for search in results.run["searches"].values())
    objective = results.starting_study.calibration.objective
    score = (
        "the mean of good selections over the scenarios where some dose is acceptable"
        if objective == "split"
        else f"the geometric mean over all scenarios of {objective} selections"
    )
    return f"The score is {score}, in %. {trials:,} trials in all; {run_line(results.run)}"


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return f"{value:g}"
    return "default" if value is None else str(value)


def _outcome(results: CalibrationResults, design: str) -> Iterator[Block]:
    search, on_edge = results.run["searches"][design], edges(results, design)
    yield Text(f"Gain in score on fresh patients: {with_error(search, 'gain_pct', '+')}", "lead")
    ends = ("start", "calibrated")

    def figures(columns: dict[str, str], title: str, footer: str = "") -> Table:
        rows = [[end, *error_cells(search[end], columns)] for end in ends]
        return Table(["", *columns.values()], rows, title, footer=footer)

    if SPLIT_TITLES.keys() & search["start"].keys():  # releases before 0.4.0 did not store them
        yield figures(
            SPLIT_TITLES | {"mean_patients": "patients"},
            f"The split scores {scale_name(results.study, [design])}, on fresh patients",
            "Each has its standard error. Good, unsafe and abandoned are of the scenarios where some "
            "dose is acceptable, and false go of the others.",
        )
    yield figures(_FIGURES, "The score on fresh patients")
    settings: list[Row] = []
    for key, values in results.starting_study.calibration.space[design].items():
        before = space.setting(results.starting_study, design, key)
        after = space.setting(results.study, design, key)
        winner = Cell(_shown(after), strong=after != before)
        tried, remark = ", ".join(map(_shown, values)), "on the edge" if key in on_edge else ""
        settings.append([key, tried, _shown(before), winner, remark])
    yield Table(["setting", "tried", *ends, ""], settings, labels=2)


def _stages(results: CalibrationResults, design: str) -> Iterator[Block]:
    stages: dict[tuple[str, int], list[dict[str, Any]]] = {}
    for row in results.run["searches"][design]["candidates"]:
        stages.setdefault((row["stage"], row["round"]), []).append(row)
    for (stage, number), rows in stages.items():
        keys = [
            key
            for key in results.starting_study.calibration.space[design]
            if len({_shown(row[key]) for row in rows if row["in_grid"]}) > 1
        ]
        yield Heading(f"{stage_title(stage, number).capitalize()}: {len(rows)} candidates", 3)
        if keys:
            yield Picture(
                partial(_effects, rows, keys),
                f"Which settings matter, from the most to the least. Each dot is a candidate on "
                f"its first {rows[0]['first_trials']:,} trials a scenario; the line joins the means.",
            )
        leaders = sorted(
            rows, key=lambda row: (not row["winner"], -row["trials"], -row["score_pct"])
        )
        columns = {"score_pct": "score"} | SPLIT_TITLES
        columns = columns if SPLIT_TITLES.keys() & rows[0].keys() else _FIGURES
        lines: list[Row] = []
        for row in leaders[:_LEADERS]:
            values = Cell(", ".join(_shown(row[key]) for key in keys), strong=row["winner"])
            lines.append([values, f"{row['trials']:,}", *error_cells(row, columns)])
        footer = (
            f"Values of: {', '.join(keys)}. The winner comes first; its score here flatters it."
        )
        yield Table(["leaders", "trials", *columns.values()], lines, footer=footer)


def _effects(rows: list[dict[str, Any]], keys: list[str]) -> Figure:
    rows = [row for row in rows if row["in_grid"]]
    scores = pd.Series([row["first_score_pct"] for row in rows])
    values = {key: [_shown(row[key]) for row in rows] for key in keys}
    means = {key: scores.groupby(values[key], sort=False).mean() for key in keys}
    for key in keys:
        if all(type(row[key]) in (int, float) for row in rows):
            means[key] = means[key].sort_index(key=lambda labels: labels.astype(float))
    figure, panels = style.wrapped_panels(len(keys), _PANELS_IN_A_ROW, 2.4)
    jitter = np.random.default_rng(0).uniform(-0.12, 0.12, len(rows))
    for axes, key in zip(panels, sorted(keys, key=lambda k: -np.ptp(means[k])), strict=True):
        mean = means[key]
        axes.plot(mean.index.get_indexer(values[key]) + jitter, scores, ".", color=style.SKY)
        axes.plot(mean.to_numpy(), "o-", color="black", markersize=4)
        axes.set_xticks(range(len(mean)), [literal(label, 16) for label in mean.index])
        axes.set_xlim(-0.5, len(mean) - 0.5)
        axes.set_title(f"{literal(key, 40)}\nmeans span {np.ptp(mean):.1f} points", fontsize=9)
        style.tidy(axes)
    figure.supylabel("score", fontsize=10)
    return figure
