"""The rules: which doses may be given, which is chosen, and the steps of a decision."""

from collections.abc import Iterator
from functools import partial

from jtite_jax.blocks import Block, Heading, Picture, Table, Text, on_grid
from jtite_jax.methods.description import Description
from jtite_jax.report import rules as words
from jtite_jax.report.flow_chart import flow_chart
from jtite_jax.report.protocol.inputs import gap, rule_items
from jtite_jax.study.grid import Grid
from jtite_jax.trial.rule import Criterion, Limit, Rule, Scope
from jtite_jax.trial.rules import RULES, SAFEGUARDS
from jtite_jax.trial.rules.start_up import StartUp
from jtite_jax.trial.rules.top_up import TopUp


def rule_blocks(described: Description) -> Iterator[Block]:
    if described.escalates:
        yield from _allowed(described)
        yield from _hard_safety(described)
        yield from _next_dose(described)
        yield from _selection(described)
        yield from _steps(described)
    if described.study.optimisation:
        yield from _randomised_stage(described)
    if not described.escalates:
        yield from _hard_safety(described)


def _of_scope(described: Description, kind: type[Rule], *scopes: Scope) -> dict[str, str]:
    rules = (r for r in RULES if r.in_escalation and isinstance(r, kind) and r.scope in scopes)
    return words.clauses(described, rules)


def _allowed(described: Description) -> Iterator[Block]:
    yield Heading("Which doses are allowed", 3)
    yield Text("Whatever the estimates, a dose is allowed only within these limits:")
    yield from rule_items(_of_scope(described, Limit, Scope.ALWAYS))
    yield Text("While enrolment is open, these limit the next step too:")
    yield from rule_items(_of_scope(described, Limit, Scope.NEXT_STEP))
    shares = "Shares of DLTs are among the assessed. " * any(
        map(described.rules.guards, SAFEGUARDS)
    )
    yield Text(f"{shares}The current dose is that of the latest cohort.")
    if described.has_two_agents and described.rules.escalation != "unlimited":
        yield reach_table(described.grid, described.rules.escalation)


def reach_table(grid: Grid, escalation: str) -> Table:
    def cell(dose: int) -> str:
        within = grid.reaches(escalation)[dose] & grid.is_open
        highest = within & (grid.at_least[:, within].sum(1) == 1)
        return ", ".join(grid.names(highest)) if grid.is_open[dose] else "–"

    footer = "All doses below those are in reach too. The other limits hold besides."
    return on_grid(grid, "The highest doses in reach of each dose", cell, footer)


def _hard_safety(described: Description) -> Iterator[Block]:
    tables = list(words.hard_safety_tables(described))
    if tables:
        yield Heading("Hard safety" if described.rules.hard_safety else "Too many DLTs", 3)
        yield Text(
            "This test uses a dose's own patients, and no model. Its rate of DLTs has the uniform "
            "prior Beta(1, 1), so after k DLTs in n assessed patients the posterior is "
            "Beta(1 + k, 1 + n − k)."
        )
    yield from tables


def _next_dose(described: Description) -> Iterator[Block]:
    yield Heading("The next cohort", 3)
    yield Text("An allowed dose is eligible for the next cohort within these further limits:")
    yield from rule_items(_of_scope(described, Criterion, Scope.ALWAYS, Scope.NEXT_STEP))
    yield Text("Among those, the design chooses as follows:")
    yield from rule_items(described.choice())
    if start_up := _of_scope(described, StartUp, Scope.STEP):
        yield Text("At first no estimate is used, and every allowed dose is eligible:")
        yield from rule_items(start_up)
    if cohorts := _of_scope(described, Rule, Scope.COHORT):
        yield Text("While a cohort is filled and awaited:")
        yield from rule_items(cohorts)


def _selection(described: Description) -> Iterator[Block]:
    direction = ", in whatever direction it lies" * bool(described.moves())
    yield Heading("The rules of selection", 3)
    yield Text(
        "Once enrolment has ended and follow-up is finished, the dose is selected on all the data"
        f"{direction}. If no dose meets these rules, none is selected:"
    )
    yield from rule_items(
        _of_scope(described, Rule, Scope.SELECTION)
        | _of_scope(described, Rule, Scope.CANDIDATE)
        | _of_scope(described, TopUp, Scope.STEP)
    )


def _steps(described: Description) -> Iterator[Block]:
    yield Heading("The steps of a decision", 3)
    yield Text(
        "Every decision takes these steps in order, and the first whose answer is yes settles it. "
        "Patients who have left the trial are not waited for."
        + f" {words.HANDOVER}"
        * bool(described.study.optimisation)
    )
    for label, text in words.step_sentences(described).items():
        yield Text(f"{label}: {text}", "rule")
    rules = described.rules
    has_test = rules.stop_lowest_unsafe or rules.stop_highest_too_safe
    if has_test and rules.stopping_fit == "first_cycle" and described.study.trial.follow_up > 1:
        yield Text(
            "In these steps, toxicity in cycle 1 is estimated as toxicity is, but from each patient's "
            "first cycle alone."
        )
    if not all(map(rules.guards, SAFEGUARDS)):
        others = "other " * any(map(rules.guards, SAFEGUARDS))
        yield Text(
            f"The software's {others}safeguards are off. A decision that one of them would change "
            "carries a caution."
        )
    yield Picture(partial(flow_chart, described), "The steps of a decision, from the top.")


def _randomised_stage(described: Description) -> Iterator[Block]:
    yield Heading("The randomised stage", 3)
    yield Text("This stage optimises the dose, by these rules:")
    yield from rule_items(words.stage_clauses(described))
    yield Text("Each of its decisions takes these steps in order:")
    for label, text in words.step_sentences(described, randomised=True).items():
        yield Text(f"{label}: {text}", "rule")
    yield Picture(
        partial(flow_chart, described, True), "The steps of a decision in the randomised stage."
    )
    if described.stage.most_doses > 1:
        yield gap(
            "who draws up and conceals the randomisation, its block sizes, any strata, and any blinding"
        )
