"""The rules: which doses may be given, which is chosen, and the steps of a decision."""

from collections.abc import Iterator
from functools import partial

from jtite_jax.blocks import Block, Heading, Picture, Table, Text, on_grid
from jtite_jax.methods.description import Description
from jtite_jax.report import rules as words
from jtite_jax.report.flow_chart import flow_chart
from jtite_jax.report.protocol.inputs import rule_items
from jtite_jax.report.steps import step_numbers, steps_in_words
from jtite_jax.study.grid import Grid
from jtite_jax.study.labels import SAFEGUARD_LABELS


def rule_blocks(described: Description) -> Iterator[Block]:
    yield from _allowed(described)
    yield from _hard_safety(described)
    yield from _next_dose(described)
    yield from _selection(described)
    yield from _steps(described)


def _guards(described: Description, *keys: str) -> dict[str, str]:
    """Those of them that are on."""
    texts = words.safeguards(described.study, described.name)
    return {SAFEGUARD_LABELS[key]: texts[key] for key in keys if described.rules.guards(key)}


def _allowed(described: Description) -> Iterator[Block]:
    study, grid = described.study, described.study.grid
    barred = {"Barred": f"never {', '.join(grid.names(~grid.is_open))}"}
    yield Heading("Which doses are allowed", 3)
    yield Text("Whatever the estimates, a dose is allowed only within these limits:")
    yield from rule_items(
        ({} if grid.is_open.all() else barred)
        | words.reach(study, described.name)
        | words.hard_safety(described.rules)
        | _guards(described, "late_dlts")
    )
    yield Text("While enrolment is open, these limit the next step too:")
    yield from rule_items(
        _guards(described, "coherence")
        | {
            "Nobody assessed": "no dose above that of the latest cohort, if all of it left unevaluated"
        }
    )
    shares = "Shares of DLTs are among the assessed. " * any(
        map(described.rules.guards, SAFEGUARD_LABELS)
    )
    yield Text(f"{shares}The current dose is that of the latest cohort.")
    if described.has_two_agents and described.rules.escalation != "unlimited":
        yield reach_table(grid, described.rules.escalation)


def reach_table(grid: Grid, escalation: str) -> Table:
    def cell(dose: int) -> str:
        within = grid.reaches(escalation)[dose] & grid.is_open
        highest = within & (grid.at_least[:, within].sum(1) == 1)
        return ", ".join(grid.names(highest)) if grid.is_open[dose] else "–"

    footer = "All doses below those are in reach too. The other limits hold besides."
    return on_grid(grid, "The highest doses in reach of each dose", cell, footer)


def _hard_safety(described: Description) -> Iterator[Block]:
    tables = list(words.hard_safety_tables(described.study, described.name))
    if tables:
        yield Heading("Hard safety" if described.rules.hard_safety else "Too many DLTs", 3)
        yield Text(
            "This test uses a dose's own patients, and no model. Its rate of DLTs has the uniform "
            "prior Beta(1, 1), so after k DLTs in n assessed patients the posterior is "
            "Beta(1 + k, 1 + n − k)."
        )
    yield from tables


def _next_dose(described: Description) -> Iterator[Block]:
    study, name = described.study, described.name
    yield Heading("The next cohort", 3)
    yield Text("An allowed dose is eligible for the next cohort within these further limits:")
    yield from rule_items(described.criteria() | described.moves())
    yield Text("Among those, the design chooses as follows:")
    yield from rule_items(described.choice())
    if start_up := words.start_up(study, name):
        yield Text("At first no estimate is used, and every allowed dose is eligible:")
        yield from rule_items(start_up)
    cohorts = _guards(described, "pause_cohort", "replace_leavers") | words.backfill(
        described.rules
    )
    if cohorts:
        yield Text("While a cohort is filled and awaited:")
        yield from rule_items(cohorts)


def _selection(described: Description) -> Iterator[Block]:
    study, name = described.study, described.name
    direction = ", in whatever direction it lies" * bool(described.moves())
    yield Heading("The rules of selection", 3)
    yield Text(
        "Once enrolment has ended and follow-up is finished, the dose is selected on all the data"
        f"{direction}. If no dose meets these rules, none is selected:"
    )
    minimums = words.minimums(study, name)
    if not words.assessed_to_select(study, name) and not described.selects_only_tried:
        minimums["Selected dose"] = "may be one that no patient has had"
    yield from rule_items(described.selection() | minimums)


def _steps(described: Description) -> Iterator[Block]:
    study, name = described.study, described.name
    yield Heading("The steps of a decision", 3)
    yield Text(
        "Every decision takes these steps in order, and the first whose answer is yes settles it. "
        "Patients who have left the trial are not waited for."
    )
    numbers = step_numbers(study, name)
    for key, (question, answer) in steps_in_words(study, name).items():
        lead = f"{question} If so," if question else "Otherwise,"
        yield Text(f"Step {numbers[key]}: {lead} {answer[0].lower()}{answer[1:]}", "rule")
    rules = described.rules
    has_test = {"lowest_unsafe", "highest_too_safe"} & set(numbers)
    if has_test and rules.stopping_fit == "first_cycle" and study.trial.follow_up > 1:
        yield Text(
            "In these steps, toxicity in cycle 1 is estimated as toxicity is, but from each patient's "
            "first cycle alone."
        )
    if not all(map(rules.guards, SAFEGUARD_LABELS)):
        others = "other " * any(map(rules.guards, SAFEGUARD_LABELS))
        yield Text(
            f"The software's {others}safeguards are off. A decision that one of them would change "
            "carries a caution."
        )
    yield Picture(partial(flow_chart, study, name), "The steps of a decision, from the top.")
