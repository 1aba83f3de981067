"""The trial's aim, doses, cohorts and endpoints; and its model."""

from collections.abc import Iterator

from jtite_jax.blocks import Block, Cell, Heading, Text, counted, on_grid, with_and
from jtite_jax.fields import dose_name
from jtite_jax.methods.phrases import source
from jtite_jax.report import design as design_pages
from jtite_jax.report.protocol.inputs import ProtocolInputs, Section, gap, rule_items
from jtite_jax.study.labels import plainly
from jtite_jax.trial.rules.backfill import uncounted


def design_text(inputs: ProtocolInputs) -> str:
    title = design_pages.design_title(inputs.study, inputs.name)
    return f"{title} ({source(inputs.described)})"


def aim_text(inputs: ProtocolInputs) -> str:
    """Fit to follow "to find"."""
    grid, trial = inputs.study.grid, inputs.study.trial
    doses = " and ".join(agent.name for agent in grid.agents)
    by_its_stage = inputs.scored_jointly and not inputs.joint
    rules = inputs.study.rules if by_its_stage else inputs.rules
    aim = f"at most {rules.toxicity_limit:g}" if by_its_stage else inputs.described.aim
    text = (
        f"{'a pair of doses' if grid.agent2 else 'a dose'} of {doses} whose probability of "
        f"dose-limiting toxicity (DLT) within {counted(trial.toxicity_window, 'cycle')} is "
        f"{aim}"
    )
    if inputs.scored_jointly:
        text += (
            f", and whose probability of response within {counted(trial.activity_window, 'cycle')} "
            f"is at least {rules.activity_limit:g}"
        )
    return text


def start_text(inputs: ProtocolInputs) -> str:
    grid = inputs.study.grid
    return f"{dose_name(grid.starting_dose)} ({grid.describe(grid.starting_dose)})"


def listed_text(inputs: ProtocolInputs) -> str:
    """The doses of a randomised stage that stands alone."""
    grid = inputs.study.grid
    return with_and([f"{dose_name(d)} ({grid.describe(d)})" for d in inputs.described.stage.listed])


def trial_blocks(inputs: ProtocolInputs) -> Iterator[Block]:
    grid, trial, escalates = inputs.study.grid, inputs.study.trial, inputs.described.escalates
    course = (
        f"It starts at {start_text(inputs)}, and treats at most {trial.max_patients} patients"
        f"{uncounted(inputs.described)}, in {design_pages.cohorts_text(trial)}."
    )
    if stage := inputs.study.optimisation:
        size = counted(stage.patients, "patient")
        each = f"{'is filled to' if stage.count_earlier else 'has'} {size}"
        follows = (
            f"A randomised stage follows, where each of up to {stage.most_doses} doses {each}."
        )
        if stage.most_doses == 1:
            follows = f"An expansion cohort follows, where one dose {each}."
        alone = (
            f"It has no escalation, and gives {size} each of these doses: {listed_text(inputs)}."
        )
        course = f"{course} {follows}" if escalates else alone
    yield Text(
        f"The trial aims to find {aim_text(inputs)}. Its design is {design_text(inputs)}, called "
        f"{inputs.name} in the tables. {course}"
    )

    def cell(dose: int) -> Cell:
        levels, starts = grid.doses[dose], escalates and grid.doses[dose] == grid.starting_dose
        remark = " (start)" if starts else "" if grid.is_open[dose] else " (barred)"
        return Cell(dose_name(levels) + remark, strong=starts)

    above = "A dose is above another if it is at least as high in both agents, and higher in one."
    yield on_grid(grid, "The doses and their names", cell, above if grid.agent2 else "")
    if escalates:
        yield gap("the reasons for the starting dose and the range of doses, and their schedule")
        yield gap("in what order, and how far apart, the patients of a cohort start")
    else:
        yield gap("the reasons for these doses, and their schedule")
    yield from _endpoints(inputs)


def _endpoints(inputs: ProtocolInputs) -> Iterator[Block]:
    study, trial = inputs.study, inputs.study.trial
    windows, sees_responses = design_pages.windows(study), inputs.described.sees_responses
    is_weighted = not inputs.described.settings.awaits_window
    yield Heading("Endpoints", 3)
    yield Text(f"A cycle has {trial.cycle_days:g} days. An event counts only within its window:")
    yield from rule_items(windows if sees_responses else {"DLT window": windows["DLT window"]})
    if not sees_responses and trial.follow_up > trial.toxicity_window:
        yield Text(
            f"Follow-up lasts {counted(trial.follow_up, 'cycle')} all the same. Each wait for its "
            "end, and so the final analysis, takes that long."
        )
    yield Text(
        f"A patient is assessed after a DLT or the whole of {inputs.described.awaited}. One who "
        "leaves before either is unevaluated, and still counts in the sample size"
        f"{', and in the estimates for the time followed' * is_weighted}."
    )
    yield gap("the definition of a DLT, and what a patient must have received to be evaluable")
    if sees_responses:
        yield gap("the definition of a response, and when it is assessed")


def model_blocks(inputs: ProtocolInputs) -> Iterator[Block]:
    described, joint = inputs.described, inputs.joint
    safe = f" P(safe) is P(toxicity < {described.safe_below:g})." * bool(described.criteria())
    active = f" P(active) is P(activity > {inputs.rules.activity_limit:g})." * joint
    yield Text(
        f"Toxicity is a dose's probability of a DLT{', and activity that of a response' * joint}. "
        "P(…) is a posterior probability, on all that is known of every patient at the time."
        f"{safe}{active}"
    )
    if not described.escalates:
        if described.final_rule != "design":
            yield Text("No decision rests on a model: each dose is judged by its patients' counts.")
            return
        yield Text(
            "Of what follows, only the estimates and the selection apply, as there is no escalation."
        )
    yield from inputs.described.model()
    yield Heading("Priors", 3)
    yield from design_pages.prior_blocks(inputs.study, inputs.name)
    yield gap(f"why these priors suit this trial; {Section.CHARACTERISTICS} shows how they perform")
    if inputs.concerns:
        yield Heading("Warnings of the software", 3)
    for concern in inputs.concerns:
        yield Text(plainly(concern).removesuffix(".") + ".", "warning")
