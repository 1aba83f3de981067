"""What is shown of the stages after the escalation: in a simulation, and at a meeting."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from jtite_jax.blocks import Block, Cell, Row, Table, listed, number, with_error
from jtite_jax.fields import dose_name
from jtite_jax.meeting.recommendation import Recommendation
from jtite_jax.report.split import SPLIT_TITLES, error_cells, scale_name
from jtite_jax.results.results import Results
from jtite_jax.results.stages import IN_CANDIDATES
from jtite_jax.results.tables import common_scale, prefix_of
from jtite_jax.study.study import later_stages

_TITLES = {
    "escalation": "escalation",
    "backfill": "backfill",
    "top_up": "top-up",
    "optimisation": "randomised",
}


def stage_tables(results: Results, most: int = 0) -> Iterator[Table]:
    """For each design over all scenarios; or for one design, in each of the first `most` scenarios."""
    study, label = results.study, "scenario" if most else "design"
    rows = (results.summary.head(most) if most else results._overall).to_dict("records")
    if study.optimisation and study.trial.max_patients:
        yield _before_and_after(results, rows, label)
    if later_stages(study) and study.trial.max_patients:
        yield _by_stage(results, rows, label)


def _before_and_after(results: Results, rows: list[dict[str, Any]], label: str) -> Table:
    study, designs = results.study, results.run["designs"]
    prefix, lines = prefix_of(common_scale(study, designs)), list[Row]()
    for row in rows:
        before, after = (
            error_cells(row, (stage + prefix + n for n in SPLIT_TITLES))
            for stage in ("escalation_", "")
        )
        lines += [
            [row[label], "escalation", *before, with_error(row, prefix + IN_CANDIDATES)],
            ["", "final", *after, ""],
        ]
    header = [label, "dose", *SPLIT_TITLES.values(), "forward %"]
    title = f"Before and after the randomised stage, {scale_name(study, designs)}"
    return Table(
        header, lines, title, 2, "The last column says how often a good dose went forward."
    )


def _by_stage(results: Results, rows: list[dict[str, Any]], label: str) -> Table:
    has_backfill = any(row["mean_backfill_patients"] for row in rows)
    stages = ["escalation", *["backfill"] * has_backfill, *later_stages(results.study)]

    def cell(row: dict[str, Any], stage: str) -> str:
        months = row.get(f"mean_{stage}_months")
        return number(row[f"mean_{stage}_patients"]) + (
            "" if months is None else f" ({number(months)})"
        )

    lines = [
        [
            row[label],
            *(cell(row, stage) for stage in stages),
            f"{row['mean_patients']:.1f} ({row['mean_duration_months']:.1f})",
        ]
        for row in rows
    ]
    footer = "A trial that never comes to a stage counts as 0 there."
    if results.study.optimisation and results.study.optimisation.most_doses > 1:
        alone = listed([f"{row[label]} {row['one_candidate_pct']:.1f}%" for row in rows], len(rows))
        footer += f" Only one dose goes forward in: {alone}."
    return Table(
        [label, *map(_TITLES.__getitem__, stages), "all"],
        lines,
        "Mean patients (and months) by stage",
        footer=footer,
    )


def comparison_blocks(advice: Recommendation) -> Iterator[Block]:
    if advice.arms.empty:
        return
    stage, rows = advice.study.optimisation, list[Row]()
    for arm in advice.arms.to_dict("records"):
        dose = arm["level1"], arm["level2"]
        rows.append(
            [
                Cell(dose_name(dose) + "*" * (dose == advice.dose), strong=dose == advice.dose),
                "open" if arm["open"] else "closed",
                str(arm["places"]),
                f"{arm['dlts']}/{arm['assessed']}",
                _with_interval(arm, "toxicity"),
                f"{arm['responses']}/{arm['patients']}",
                _with_interval(arm, "activity"),
            ]
        )
    earlier = "with the earlier ones" if stage and stage.count_earlier else "alone"
    footer = (
        f"These are the stage's patients {earlier}: DLTs among the assessed, and responses among all, "
        "even those still in follow-up. In brackets are 95% credible intervals under Beta(1, 1) priors."
    )
    header = ["dose", "", "places", "DLTs", "rate", "responses", "rate"]
    yield Table(header, rows, "The randomised stage, from the least toxic dose up", 2, footer)
    if len(advice.differences):
        rows = [
            [
                f"{dose_name(pair['dose'])} − {dose_name(pair['baseline'])}",
                *(_with_interval(pair, name, "+") for name in ("toxicity", "activity")),
            ]
            for pair in advice.differences.to_dict("records")
        ]
        footer = "The stage chooses a dose. It is not sized to show that two differ."
        yield Table(
            ["doses", "rate of DLTs", "rate of response"],
            rows,
            "Differences, with 95% credible intervals",
            footer=footer,
        )


def _with_interval(row: dict[str, Any], endpoint: str, sign: str = "") -> str:
    if pd.isna(row[endpoint]):
        return "–"
    value, lower, upper = (number(row[endpoint + end], 2, sign) for end in ("", "_lower", "_upper"))
    return f"{value} ({lower}{' to ' if sign else '–'}{upper})"
