"""What is shown of a recommendation: in the terminal, and on the page for the meeting."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from jtite_jax.blocks import (
    Block,
    Cell,
    Heading,
    Picture,
    Row,
    Table,
    Tables,
    Text,
    number,
    on_grid,
)
from jtite_jax.fields import dose_name
from jtite_jax.meeting.pathways import MAX_COHORT
from jtite_jax.meeting.recommendation import Recommendation, backfill_offer, options_in_words
from jtite_jax.methods import describe
from jtite_jax.patients.cohorts import ESCALATION
from jtite_jax.report import design as design_pages
from jtite_jax.report.listing import origin_text
from jtite_jax.report.pathways import ASSUMPTION, next_cohort_table
from jtite_jax.report.provenance import versions_line
from jtite_jax.report.stages import comparison_blocks
from jtite_jax.trial.outcomes import NOTICE

_DIAGNOSTICS = {
    "chains": "chains",
    "draws": "draws",
    "r_hat": "R-hat",
    "effective_size": "effective size",
    "monte_carlo_error": "largest error",
    "divergences": "divergences",
}


def summary_blocks(advice: Recommendation, with_pathways: bool) -> Iterator[Block]:
    yield from decision_blocks(advice)
    yield from comparison_blocks(advice)
    yield from _dose_tables(advice)
    yield from log_blocks(advice)
    if with_pathways:
        yield from _pathways(advice)
    yield origin_text(advice.listing)
    yield from _sampling(advice)
    yield Text(NOTICE)


def report_blocks(advice: Recommendation) -> Iterator[Block]:
    from jtite_jax.report.timelines import timeline  # a terminal need not wait for matplotlib

    yield from decision_blocks(advice)
    yield Text(NOTICE, "small")
    yield Heading("The doses")
    yield from comparison_blocks(advice)
    yield Tables(list(_maps(advice)))
    yield from _dose_tables(advice)
    yield Heading("The patients")
    if len(advice.patients):
        title = f"{len(advice.patients)} patients as of {advice.as_of}"
        draw = partial(timeline, advice.patients, advice.study.trial, title, advice.for_report.now)
        yield Picture(draw, "Follow-up and events. A label marks each new dose.")
    yield origin_text(advice.listing)
    yield from log_blocks(advice)
    yield from _pathways(advice)
    yield Heading("The design")
    yield from design_pages.design_blocks(advice.study, advice.design)
    yield Heading("Checks")
    rows = [
        ["Listing", advice.listing["file"]],
        ["SHA-256 of its file", advice.listing["sha256"] or "none: it was a DataFrame"],
        ["SHA-256 of the inputs", advice.for_report.provenance["inputs_sha256"]],
        ["Versions", versions_line(advice.for_report.provenance["versions"])],
    ]
    covered = "The inputs are the grid, design, patients as read, as-of time, sampler and seed."
    yield Table(["Record", ""], rows, labels=2, footer=covered)
    yield from _sampling(advice)


def decision_blocks(advice: Recommendation) -> Iterator[Block]:
    yield Text(advice.for_report.headline, "lead")
    for caution in advice.cautions:
        yield Text(f"Caution ({caution['code']}): {caution['text']}", "warning")
    yield Text(" ".join(advice.explanation))
    if advice.since_last_meeting:
        yield Text(" ".join(advice.since_last_meeting))
    if dose := advice.backfill_dose:
        yield Text(backfill_offer(dose, advice.study))
    if (candidates := advice.details.get("candidates")) and not advice.study.optimisation:
        named = "; ".join(
            f"{dose_name(dose)} ({advice.study.grid.describe(dose)})" for dose in candidates
        )
        if candidates[1:]:
            yield Text(f"The best doses, as candidates for a randomised comparison: {named}.")
        else:
            yield Text("No second dose meets the conditions for a randomised comparison.")
    for call in advice.close_calls:
        yield Text(f"Close call: {call}", "warning")
    for note in advice.notes:
        yield Text(f"Note: {note}")
    yield Text(
        f"Design {advice.design}, as of {advice.as_of}. {options_in_words(advice.options)}", "small"
    )


def log_blocks(advice: Recommendation) -> Iterator[Block]:
    if advice.log.empty:
        return
    yield Heading("Earlier decisions, and today's")
    rows: list[Row] = [
        [
            row["date"],
            f"{row['patients']}/{row['dlts']}/{row['responses']}/{row['pending']}",
            row["decision"]
            + (" (recorded)" if row["recorded"] else "")
            + (" (near tie)" if row["near_tie"] else "")
            + (" (unreliable fit)" if row["unreliable"] else ""),
            Cell(
                f"{dose_name(row['given_next'])} on {row['given_on']}"
                + ("" if row["followed"] else " (differs)")
                if row["given_next"]
                else "–",
                strong=row["followed"] is False,
            ),
        ]
        for row in advice.log.to_dict("records")
    ]
    recorded = advice.log["recorded"].iloc[:-1]
    footer = (
        "Known then: patients/DLTs/responses/still in follow-up. The last row is today's answer."
    )
    if recorded.any():
        footer += " A recorded row is what that meeting knew and said."
    if not recorded.all():
        footer += (
            " The others are decided again from today's listing, mostly by the simulator's sampler, on "
            "the day they fell due; a meeting some days later may have known more."
        )
    yield Table(
        ["date", "known then", "the design said", "given next"], rows, labels=4, footer=footer
    )


def _estimate(row: dict[str, Any], endpoint: str, gap: str = " ") -> str:
    if pd.isna(row[endpoint]):
        return "–"
    lower, upper = (number(row[f"{endpoint}_{end}"], 2) for end in ("lower", "upper"))
    return f"{row[endpoint]:.2f}{gap}({lower}–{upper})"


def _dose_tables(advice: Recommendation) -> Iterator[Block]:
    described, grid = describe(advice.study, advice.design), advice.study.grid
    joint = described.settings.joint
    counts = {
        "patients": "patients",
        "assessed": "assessed",
        "dlts": "DLTs",
        "responses": "responses",
        "pending": "pending",
    }
    endpoints = ["toxicity", "activity"] if joint else ["toxicity"]
    figures = {"p_safe": "P(safe)"} | ({"p_active": "P(active)"} if joint else {})
    figures |= described.grids or ({"utility": "utility"} if described.shows_utility else {})
    if (
        advice.doses["merit"].notna().any()
    ):  # the final analysis has no next cohort to rank doses for
        column, title = described.selected_by
        figures = {key: text for key, text in figures.items() if key != "utility"}
        figures |= {} if column in endpoints else {column: title}
    elif len(advice.arms):  # nor has the randomised stage
        figures.pop("utility", None)
    figures = {key: text for key, text in figures.items() if advice.doses[key].notna().any()}
    seen: list[Row] = []
    estimated: list[Row] = []
    for row in advice.doses.sort_values(["level1", "level2"]).to_dict("records"):
        dose = row["level1"], row["level2"]
        name = Cell(
            dose_name(dose) + ("*" if dose == advice.dose else ""), strong=dose == advice.dose
        )
        seen.append(
            [
                name,
                "+".join(f"{amount:g}" for amount in grid.amounts(dose)[: len(grid.agents)]),
                row["kept_out_by"],
                *(str(row[key]) for key in counts),
            ]
        )
        estimated.append(
            [
                name,
                *(_estimate(row, e) for e in endpoints),
                *(number(row[key], 3) for key in figures),
            ]
        )
    footer = (
        f"Amounts are {' + '.join(agent.title for agent in grid.agents)}; * marks the decision's."
    )
    yield Table(
        ["dose", "amounts", "kept out by", *counts.values()], seen, "What was seen", 3, footer
    )
    footer = (
        f"Estimator {advice.estimator}: {described.estimates}. In brackets, 95% credible intervals."
    )
    yield Table(
        ["dose", *endpoints, *figures.values()],
        estimated,
        "Estimates, over the whole window",
        footer=footer,
    )
    if findings := list(described.findings(advice.details)):
        yield Text(" ".join(findings))


def _maps(advice: Recommendation) -> Iterator[Table]:
    grid, rows = advice.study.grid, advice.doses.to_dict("records")

    def cell(endpoint: str, passes: str, dose: int) -> Cell:
        row = rows[dose]
        text = f"{number(row[passes], 2)}\n{_estimate(row, endpoint)}"
        return Cell(
            text, row[passes] if pd.notna(row[passes]) else 0, grid.doses[dose] == advice.dose
        )

    endpoints = ("toxicity", "safe"), ("activity", "active")
    for endpoint, passes in endpoints[: 1 + advice.study.designs[advice.design].joint]:
        title = f"P({passes}), and {endpoint} ({advice.estimator} estimate, 95% interval)"
        yield on_grid(grid, title, partial(cell, endpoint, f"p_{passes}"))


def _sampling(advice: Recommendation) -> Iterator[Block]:
    diagnostics = advice.diagnostics
    title = f"Sampler {diagnostics['sampler']}, seed {diagnostics['seed']}"
    if not diagnostics["fits"]:
        yield Text(f"{title}: this design needs no sampling.")
        return

    def shown(value: float | None) -> str:
        return "–" if value is None else f"{value:,.0f}" if value > 100 else f"{value:.5g}"

    keys = [key for key in _DIAGNOSTICS if key in diagnostics["fits"][0]]
    rows = [
        [
            fit["view"].replace("_", " "),
            "passed" if fit["reliable"] else "FAILED",
            *(shown(fit[key]) for key in keys),
        ]
        for fit in diagnostics["fits"]
    ]
    yield Table(["fit", "checks", *(_DIAGNOSTICS[key] for key in keys)], rows, title, 2)


def _pathways(advice: Recommendation) -> Iterator[Block]:
    if advice.stage != ESCALATION:
        return
    yield Heading("What could follow")
    if advice.pathways.empty:
        yield Text(f"Pathways are listed when up to {MAX_COHORT} patients are to be treated next.")
        return
    yield Text(ASSUMPTION)
    yield next_cohort_table(
        advice.for_report.next_cohort(), advice.study.designs[advice.design].joint
    )
