"""The split scores, which lead every account of a simulation. A heading always names their scale."""

from collections.abc import Iterable, Iterator
from typing import Any

from jtite_jax.blocks import Table, counted, with_error
from jtite_jax.results.results import Results
from jtite_jax.results.scoring import AIMED, shared_scales
from jtite_jax.results.tables import common_scale, prefix_of
from jtite_jax.study.study import Study, rules_of, selects_by_responses

SPLIT_TITLES = {
    "viable_good_pct": "good %",
    "viable_unsafe_pct": "unsafe %",
    "abandoned_pct": "abandoned %",
    "false_go_pct": "false go %",
}
PATIENT_TITLES = {"mean_patients": "patients", "mean_unsafe_patients": "at unsafe"}
_SCALES = {"joint": "on toxicity and activity", "toxicity": "on toxicity alone"}


def error_cells(row: Any, columns: Iterable[str], sign: str = "") -> list[str]:
    return [with_error(row, column, sign) for column in columns]


def scale_name(study: Study, designs: list[str]) -> str:
    """Of the scale that these designs share, fit to follow "the split scores"."""
    return _SCALES[common_scale(study, designs)]


def own_scale_name(study: Study, design: str) -> str:
    """Of the columns that have no prefix."""
    return _SCALES["joint" if study.designs[design].joint else "toxicity"]


def design_table(
    results: Results, designs: list[str], columns: dict[str, str], title: str, footer: str
) -> Table:
    """A row for each design, with its means over all scenarios. `columns` has their titles."""
    overall = results._overall.set_index("design")
    rows = [[design, *error_cells(overall.loc[design], columns)] for design in designs]
    return Table(["design", *columns.values()], rows, title, footer=footer)


def _split_columns(study: Study, designs: list[str]) -> dict[str, str]:
    prefix = prefix_of(common_scale(study, designs))
    return {prefix + column: title for column, title in SPLIT_TITLES.items()}


def toxicity_only(results: Results) -> list[str]:
    return [name for name in results.run["designs"] if not results.study.designs[name].joint]


def _blind(results: Results) -> list[str]:
    """The designs that select without responses, even in a randomised stage."""
    return [
        name for name in results.run["designs"] if not selects_by_responses(results.study, name)
    ]


def split_tables(results: Results) -> Iterator[Table]:
    """All designs on one scale; and then those that see no activity on theirs, and by their aim."""
    yield split_table(results)
    if (blind := _blind(results)) and blind != results.run["designs"]:
        yield split_table(results, blind)
    yield from target_tables(results)


def split_table(results: Results, designs: list[str] | None = None) -> Table:
    study, designs = results.study, designs or results.run["designs"]
    notes = [scale_notes(results, designs), "The last column counts the patients at unsafe doses."]
    where_viable = results.summary[results.summary["scenario"].isin(_viable(results, designs))]
    too_safe = where_viable.groupby("design", sort=False)["too_safe_pct"].mean()
    if stops := [
        f"{n} {share:.1f}%" for n, share in too_safe.items() if share >= 0.05 and n in designs
    ]:
        notes.append(
            f"A stop for highest too safe selects no dose either, and is not counted as abandoned: "
            f"{', '.join(stops)}."
        )
    title = f"The split scores {scale_name(study, designs)}, ± one standard error"
    columns = _split_columns(study, designs) | PATIENT_TITLES
    return design_table(results, designs, columns, title, " ".join(notes))


def target_interval(study: Study, design: str) -> str:
    lower, upper = study.designs[design].target_rates(rules_of(study, design))
    return f"{lower:.3g} to {upper:.3g}"


def target_tables(results: Results, most: int = 0) -> Iterator[Table]:
    """Of the toxicity-only designs: the means, or each of the first `most` scenarios."""
    if not (blind := _blind(results)):
        return
    table, label = results._overall, "design"
    if most:
        table, label = results.summary.groupby("design", observed=True).head(most), "scenario"
    rows = [
        [row[label], *error_cells(row, [f"{side}_pct" for side in AIMED])]
        + [f"{row[f'mean_{side}_patients']:.1f}" for side in AIMED]
        for row in table[table["design"].isin(blind)].to_dict("records")
    ]
    header = [
        f"{kind}\n{side}" for kind in ("selected %", "patients") for side in ("under", "in", "over")
    ]
    intervals = "; ".join(f"{name} {target_interval(results.study, name)}" for name in blind)
    footer = (
        f"The intervals of true toxicity are: {intervals}. Trials that select no dose make up the rest."
        + " These are means over all scenarios, even those with no dose in the interval."
        * (not most)
    )
    yield Table(
        [label, *header], rows, "Under, in and over the design's own target interval", footer=footer
    )


def split_by_scenario(results: Results, most: int) -> Table:
    """Of the first `most` scenarios, on the scale of `split_table`."""
    study, run = results.study, results.run
    summary = results.summary.set_index(["scenario", "design"])
    columns = (
        _split_columns(study, run["designs"]) | PATIENT_TITLES | {"mean_duration_months": "months"}
    )
    rows = [
        [scenario, design, *error_cells(summary.loc[scenario, design], columns)]
        for scenario in run["scenarios"][:most]
        for design in run["designs"]
    ]
    header = ["scenario", "design", *columns.values()]
    footer = "A dash marks a score that does not apply to the scenario."
    if len(run["scenarios"]) > most:
        footer += f" These are the first {most} of {len(run['scenarios']):,}; the means cover all."
    title = f"The split scores in each scenario, {scale_name(study, run['designs'])}"
    return Table(header, rows, title, 2, footer)


def _viable(results: Results, designs: list[str]) -> list[str]:
    scales = shared_scales(results.study, designs, results.run["scenarios"])
    return [name for name, scale in scales.items() if scale.viable]


def scale_notes(results: Results, designs: list[str]) -> str:
    """What the split scores are of."""
    viable = len(_viable(results, designs))
    some = "No scenario has an acceptable dose, so nothing here shows that a design finds one."
    none = "Every scenario has one, so nothing here shows false go: add a scenario that has none."
    if common_scale(results.study, designs) == "toxicity":
        none = "Every scenario has a safe dose, so nothing here shows false go on toxicity alone."
    if viable:
        some = (
            f"Good, unsafe and abandoned (no dose selected) are of the {counted(viable, 'scenario')} "
            "where some dose is acceptable."
        )
    if others := len(results.run["scenarios"]) - viable:
        none = (
            f"False go (any dose selected) is of the {counted(others, 'scenario')} where none is."
        )
    notes = f"{some} {none} Patients are means over all."
    if (blind := _blind(results)) and blind != designs:
        notes += f" Activity counts for all, though {', '.join(blind)} cannot see it."
    return notes


def split_differences(results: Results) -> Iterator[Table]:
    """On the scale of `split_table`."""
    study, designs = results.study, results.run["designs"]
    overall = results.comparison.drop_duplicates(["design", "baseline"], keep="last")
    rows = [
        [
            f"{row['design']} − {row['baseline']}",
            *error_cells(row, _split_columns(study, designs), "+"),
        ]
        for row in overall.to_dict("records")
    ]
    if rows:
        title = f"Paired differences in the split scores {scale_name(study, designs)}, on the same patients"
        yield Table(["designs", *SPLIT_TITLES.values()], rows, title)
