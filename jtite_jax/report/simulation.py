"""What is shown of a simulation: a summary for the terminal, and the whole report."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from jtite_jax.blocks import Block, Cell, Heading, Picture, Table, Tables, Text, on_grid, with_error
from jtite_jax.methods import describe
from jtite_jax.methods.priors import study_concerns
from jtite_jax.report import design as design_pages
from jtite_jax.report import split
from jtite_jax.report.overview import MOST_SCENARIOS, overview
from jtite_jax.report.provenance import closing_blocks, diagnostics_table, run_line
from jtite_jax.report.split import PATIENT_TITLES, error_cells, toxicity_only
from jtite_jax.report.stages import stage_tables
from jtite_jax.results import diagnostics
from jtite_jax.results.record import edits
from jtite_jax.results.results import Results
from jtite_jax.results.scoring import CLASSES
from jtite_jax.results.tables import common_scale
from jtite_jax.study.grid import Grid
from jtite_jax.study.study import Study
from jtite_jax.trial.rules import STOP_REASONS

MARKS = {
    "correct": "*",
    "good": "+",
    "acceptable": "~",
    "unsafe": "!",
    "futile": " ",
    "barred": "x",
}
KEY = "* correct, + good, ~ acceptable, ! unsafe, x barred; the rest are futile."
_SELECTIONS = {f"{name}_pct": name for name in (*CLASSES, "unsafe", "futile")}
_JOINT_SELECTIONS = [name if name == "unsafe_pct" else f"joint_{name}" for name in _SELECTIONS]
_BURDEN = PATIENT_TITLES | {
    "mean_dlts": "DLTs",
    "mean_responses": "responses",
    "mean_duration_cycles": "cycles",
    "mean_duration_months": "months",
}
_TIMELINES = 3
_COLUMNS_WITH_ERRORS = 5  # of a grid that fits a terminal


def summary_blocks(results: Results) -> Iterator[Block]:
    """The split scores come first, and again last, where a terminal leaves them in sight."""
    yield from _lead_tables(results)
    yield Heading("Selections in % (and mean patients) on the dose grid")
    yield Text(KEY)
    grid, doses = results.study.grid, _doses(results)
    has_room = grid.shape[1] <= _COLUMNS_WITH_ERRORS
    for row in _by_scenario(results):
        cell = partial(_selection_cell, doses[row["design"], row["scenario"]], has_room)
        yield on_grid(grid, f"{row['design']} in {row['scenario']}", cell, _outcomes(row))
    yield Heading("Operating characteristics")
    yield from _overview_tables(results)
    yield from _differences(results)
    yield diagnostics_table(results.run["diagnostics"])
    yield Text(how_it_ran(results))
    yield split.split_table(results)


def report_blocks(results: Results) -> Iterator[Block]:
    from jtite_jax.report import figures  # a terminal need not wait for matplotlib

    study, run = results.study, results.run
    yield Text(how_it_ran(results))
    concerns = [f"This {edit}." for edit in edits(run, study)]
    concerns += diagnostics.run_concerns(run, results.trials)
    for concern in (*concerns, *study_concerns(study, run["designs"], run["scenarios"])):
        yield Text(concern, "warning")
    if len(run["scenarios"]) > MOST_SCENARIOS:
        shown = f"The first {MOST_SCENARIOS} scenarios are shown"
        yield Text(f"{shown}; the means and the CSV files cover all.", "warning")
    yield from _lead_tables(results)
    yield Heading("Selections")
    yield scoring_text(study, run["designs"])
    if (blind := toxicity_only(results)) and common_scale(study, run["designs"]) == "joint":
        yield Text(
            f"The figure judges {', '.join(blind)} on toxicity alone. {class_text(study, False)} "
            "To compare all designs, read the first table above."
        )
    if len(results.benchmark):
        yield Text(
            "The benchmark knows every patient's outcomes at every dose, but not the doses' order."
        )
    bars = "Bars are ± 2 Monte Carlo standard errors."
    yield Picture(partial(figures.plot_selections, results), f"Selections by class. {bars}")
    yield Heading("Patients")
    yield Picture(partial(figures.plot_patients, results), f"Patients treated. {bars}")
    yield Heading("Stop reasons")
    yield Picture(partial(figures.plot_stop_reasons, results), "Why the trials ended.")
    yield Heading("Tables")
    yield from _overview_tables(results)
    yield from _differences(results)
    yield Heading("Dose maps")
    yield Text(KEY)
    yield from dose_maps(results)
    yield Heading("Single trials")
    yield from _timelines(results)
    yield Heading("The designs")
    yield from design_pages.trial_blocks(study)
    for name in run["designs"]:
        yield from design_pages.design_blocks(study, name)
        yield from describe(study, name).model()
    yield from closing_blocks(run, study)


def class_text(study: Study, joint: bool) -> str:
    rules = study.rules
    active = f" and its true activity at least {rules.activity_limit:g}" if joint else ""
    return (
        f"A dose is acceptable if its true toxicity is at most {rules.toxicity_limit:g}{active}; correct if "
        f"it has the highest {'utility' if joint else 'toxicity'} among those; good if it is within "
        f"{study.scoring.good_within:g} of that."
    )


def scoring_text(study: Study, designs: list[str]) -> Text:
    joint = any(study.designs[name].joint for name in designs)
    return Text(
        f"{class_text(study, joint)} Selecting none counts as all three where no dose is "
        "acceptable, and a stop for highest too safe does where every dose is below the limit."
    )


def how_it_ran(results: Results) -> str:
    return f"{results.run['trials']:,} trials for each design and scenario; {run_line(results.run)}"


def _by_scenario(results: Results) -> list[dict[str, Any]]:
    place = {name: n for n, name in enumerate(results.run["scenarios"])}
    return sorted(results.summary.to_dict("records"), key=lambda row: place[row["scenario"]])


def _doses(results: Results) -> dict[tuple[str, str], list[dict[str, Any]]]:
    """For each design and scenario, the rows of `selection` in column order."""
    doses: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in results.selection.sort_values(["level2", "level1"]).to_dict("records"):
        doses.setdefault((row["design"], row["scenario"]), []).append(row)
    return doses


def _selection_cell(doses: list[dict[str, Any]], errors: bool, dose: int) -> Cell:
    row = doses[dose]
    share = with_error(row, "selected_pct") if errors else f"{row['selected_pct']:.1f}"
    text = f"{share}{MARKS[row['class']]}\n({row['mean_patients']:.1f}) "
    return Cell(text, strong=row["class"] == "correct")


def _outcomes(row: dict[str, Any]) -> str:
    stops = [
        f"{reason} {with_error(row, f'stop_{reason}_pct')}"
        for reason in STOP_REASONS
        if row.get(f"stop_{reason}_pct")
    ]
    return f"No dose: {with_error(row, 'none_pct')}. Stops: {', '.join(stops)}."


def _lead_tables(results: Results) -> Iterator[Table]:
    yield from split.split_tables(results)
    yield from stage_tables(results)
    if (count := len(results.run["scenarios"])) > 1:
        columns = {f"{name}_pct": f"{name} %" for name in (*CLASSES, "unsafe")}
        blind = split.toxicity_only(results)
        footer = "No dose counts as good where none is acceptable, so these reward giving up."
        for designs in ([name for name in results.run["designs"] if name not in blind], blind):
            if designs:
                scale = split.own_scale_name(results.study, designs[0])
                title = f"The paper's means {scale}, over all {count} scenarios"
                yield split.design_table(results, designs, columns, title, footer)


def _overview_tables(results: Results) -> Iterator[Block]:
    table = overview(results)
    selections, burden = [], []
    for _, lines in table.groupby("line"):
        rows = lines.to_dict("records")
        for place, row in enumerate(rows):
            label = Cell(row["label"] if place == 0 else "", strong=row["is_group"])
            selections.append([label, row["design"], *error_cells(row, _SELECTIONS)])
            burden.append([label, row["design"], *error_cells(row, _BURDEN)])
            settings = results.study.designs[row["design"]]
            if pd.notna(row.get(f"{settings.method}_good_pct")):
                utility = [with_error(row, f"{settings.method}_{name}_pct") for name in CLASSES[:2]]
                selections.append(["", "\u00a0own utility", *utility, "", "", ""])
            if not settings.joint and pd.notna(row.get("joint_good_pct")):
                selections.append(["", "\u00a0joint scale", *error_cells(row, _JOINT_SELECTIONS)])
        for row in [row for row in rows if pd.notna(row.get("benchmark_good_pct"))][:1]:
            bounds = [with_error(row, f"benchmark_{name}_pct") for name in CLASSES]
            selections.append(["", "(benchmark)", *bounds, "", ""])
    names = ["scenario", "design"]
    errors = "± one Monte Carlo standard error"
    yield Table([*names, *_SELECTIONS.values()], selections, f"Selections in %, {errors}", 2)
    if split.toxicity_only(results):
        joint = " The line 'joint scale' counts activity too, and shows what ignoring it costs."
        yield Text(
            "A toxicity-only design is scored by toxicity alone: its correct dose is the most toxic safe "
            f"one.{joint * ('joint_good_pct' in table)}"
        )
    irregular = [row.scenario for row in results.benchmark.itertuples() if not row.monotone]
    if irregular:
        yield Text(
            f"Not monotone: {', '.join(irregular)}. The benchmark assumes rates that rise with "
            "each agent, so it is no guide there.",
            "warning",
        )
    yield Table([*names, *_BURDEN.values()], burden, f"Means of a trial, {errors}", 2)


def _differences(results: Results) -> Iterator[Block]:
    yield from split.split_differences(results)
    table = results.comparison.dropna(subset="good_pct")  # of designs on one scale
    if len(results.run["scenarios"]) == 1:
        table = table[~table["is_group"].astype(bool)]
    elif len(results.run["scenarios"]) > 8:
        table = table[table["is_group"].astype(bool)]
    columns = {key: _SELECTIONS[key] for key in ("correct_pct", "good_pct", "unsafe_pct")}
    columns |= PATIENT_TITLES
    rows: list[list[str | Cell]] = []
    for row in table.to_dict("records"):
        is_first = row["scenario"] == table["scenario"].iloc[0]
        pair = f"{row['design']} − {row['baseline']}" if is_first else ""
        scenario = Cell(row["scenario"], strong=row["is_group"])
        rows.append([pair, scenario, *error_cells(row, columns, "+")])
    if rows:
        title = "Paired differences in the paper's scores, on the same virtual patients"
        yield Table(["designs", "scenario", *columns.values()], rows, title, 2)


def dose_maps(results: Results, most: int = MOST_SCENARIOS) -> Iterator[Block]:
    grid, doses = results.study.grid, _doses(results)
    summary = {(row["design"], row["scenario"]): row for row in _by_scenario(results)}
    for scenario in results.run["scenarios"][:most]:
        cells = [(design, scenario) for design in results.run["designs"]]
        yield Heading(scenario, 3)
        maps = (dose_map(grid, doses[cell], summary[cell]) for cell in cells)
        marked = split.own_scale_name(results.study, results.run["designs"][0])
        truth = truth_map(grid, doses[cells[0]])._replace(footer=f"Marked {marked}")
        yield Tables([truth, *maps])


def truth_map(grid: Grid, doses: list[dict[str, Any]]) -> Table:
    def cell(dose: int) -> Cell:
        row = doses[dose]
        activity = "–" if pd.isna(row["true_activity"]) else f"{row['true_activity']:.3g}"
        text = f"{row['true_toxicity']:.3g}{MARKS[row['class']]}\n{activity}"
        return Cell(text, strong=row["class"] == "correct")

    return on_grid(grid, "True toxicity, over true activity", cell)


def dose_map(grid: Grid, doses: list[dict[str, Any]], summary: dict[str, Any]) -> Table:
    def cell(dose: int) -> Cell:
        row = doses[dose]
        text = f"{row['selected_pct']:.1f}{MARKS[row['class']]}\n({row['mean_patients']:.1f})"
        return Cell(text, min(row["selected_pct"] / 60, 1), row["class"] == "correct")

    title = f"{summary['design']}: selected in % (mean patients)"
    footer = f"No dose {summary['none_pct']:.1f}%, highest too safe {summary['too_safe_pct']:.1f}%"
    footer += ". Its marks are on toxicity alone" * pd.notna(summary.get("target_pct"))
    return on_grid(grid, title, cell, footer)


def _timelines(results: Results) -> Iterator[Block]:
    """Designs on the same patients; a lone design on several trials."""
    from jtite_jax.report.timelines import plot_trial

    run = results.run
    scenario = run["scenarios"][len(run["scenarios"]) // 3]
    numbers = range(1, min(run["trials"], _TIMELINES) + 1)
    for design, trial in [(d, n) for n in numbers for d in run["designs"]][:_TIMELINES]:
        draw = partial(plot_trial, results, design, scenario, trial)
        yield Picture(draw, f"{design} in {scenario}, trial {trial}. A label marks each new dose.")
