"""The split scores, which lead every account of a simulation."""

from collections.abc import Iterable, Iterator
from typing import Any

from jtite_jax.blocks import Table, counted, with_error
from jtite_jax.results.results import Results
from jtite_jax.results.scoring import shared_scales
from jtite_jax.results.tables import common_scale

SPLIT_TITLES = {
    "viable_good_pct": "good %",
    "viable_unsafe_pct": "unsafe %",
    "abandoned_pct": "abandoned %",
    "false_go_pct": "false go %",
}
PATIENT_TITLES = {"mean_patients": "patients", "mean_unsafe_patients": "at unsafe"}


def error_cells(row: Any, columns: Iterable[str], sign: str = "") -> list[str]:
    return [with_error(row, column, sign) for column in columns]


def design_table(results: Results, columns: dict[str, str], title: str, footer: str) -> Table:
    """A row for each design, with its means over all scenarios. `columns` has their titles."""
    rows = [
        [row["design"], *error_cells(row, columns)] for row in results._overall.to_dict("records")
    ]
    return Table(["design", *columns.values()], rows, title, footer=footer)


def _split_columns(results: Results) -> dict[str, str]:
    """All designs on one scale: the joint one, unless none of those that ran sees activity."""
    prefix = common_scale(results.study, results.run["designs"])
    return {prefix + column: title for column, title in SPLIT_TITLES.items()} | PATIENT_TITLES


def split_table(results: Results) -> Table:
    notes = [scale_notes(results), "The last column counts the patients at unsafe doses."]
    where_viable = results.summary[results.summary["scenario"].isin(_viable(results))]
    too_safe = where_viable.groupby("design", sort=False)["too_safe_pct"].mean()
    if stops := [f"{name} {share:.1f}%" for name, share in too_safe.items() if share >= 0.05]:
        notes.append(
            f"A stop for highest too safe selects no dose either, and is not counted as abandoned: "
            f"{', '.join(stops)}."
        )
    title = "The split scores, ± one standard error"
    return design_table(results, _split_columns(results), title, " ".join(notes))


def split_by_scenario(results: Results, most: int) -> Table:
    """Of the first `most` scenarios, on the scale of `split_table`."""
    run, summary = results.run, results.summary.set_index(["scenario", "design"])
    columns = _split_columns(results) | {"mean_duration_months": "months"}
    rows = [
        [scenario, design, *error_cells(summary.loc[scenario, design], columns)]
        for scenario in run["scenarios"][:most]
        for design in run["designs"]
    ]
    header = ["scenario", "design", *columns.values()]
    footer = "A dash marks a score that does not apply to the scenario."
    if len(run["scenarios"]) > most:
        footer += f" These are the first {most} of {len(run['scenarios']):,}; the means cover all."
    return Table(header, rows, "The split scores in each scenario", 2, footer)


def _viable(results: Results) -> list[str]:
    scales = shared_scales(results.study, results.run["designs"], results.run["scenarios"])
    return [name for name, scale in scales.items() if scale.viable]


def scale_notes(results: Results) -> str:
    """What the split scores are of."""
    study, run, viable = results.study, results.run, len(_viable(results))
    some = "No scenario has an acceptable dose, so nothing here shows that a design finds one."
    none = "Every scenario has one, so nothing here shows false go: add a scenario that has none."
    if viable:
        some = (
            f"Good, unsafe and abandoned (no dose selected) are of the {counted(viable, 'scenario')} "
            "where some dose is acceptable."
        )
    if others := len(run["scenarios"]) - viable:
        none = (
            f"False go (any dose selected) is of the {counted(others, 'scenario')} where none is."
        )
    notes = f"{some} {none} Patients are means over all."
    if common_scale(study, run["designs"]):
        alone = [name for name in run["designs"] if not study.designs[name].joint]
        notes += f" Activity counts for all, though {', '.join(alone)} cannot see it."
    return notes


def split_differences(results: Results) -> Iterator[Table]:
    """Of the pairs that are compared on the scale of `split_table`."""
    designs = results.study.designs
    joint = any(designs[name].joint for name in results.run["designs"])
    overall = results.comparison.drop_duplicates(["design", "baseline"], keep="last")
    rows = [
        [f"{row['design']} − {row['baseline']}", *error_cells(row, SPLIT_TITLES, "+")]
        for row in overall.to_dict("records")
        if designs[row["design"]].joint == joint
    ]
    if rows:
        title = "Paired differences in the split scores, on the same virtual patients"
        yield Table(["designs", *SPLIT_TITLES.values()], rows, title)
