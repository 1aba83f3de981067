"""A study as resolved: its trial, and each design's rules, priors and what they imply."""

from collections.abc import Iterator

from jtite_jax.blocks import Block, Cell, Heading, Table, Tables, Text, counted, number, on_grid
from jtite_jax.fields import dose_name
from jtite_jax.methods import describe
from jtite_jax.methods.priors import Belief, prior_beliefs
from jtite_jax.report.rules import hard_safety_tables, rule_blocks
from jtite_jax.study.grid import Grid
from jtite_jax.study.settings import Trial
from jtite_jax.study.study import Study

_SHAPES = {"lognormal": "log-normal", "weibull": "Weibull"}
NO_ACCRUAL = (
    "The study has no rate of accrual, so each cohort is taken to be there at once. A real trial "
    "waits for its patients, and lasts longer than these durations say."
)


def trial_blocks(study: Study) -> Iterator[Block]:
    grid, trial = study.grid, study.trial
    rows = [
        *(
            [f"Agent {n}", f"{agent.title}: {', '.join(f'{dose:g}' for dose in agent.doses)}"]
            for n, agent in enumerate(grid.agents, 1)
        ),
        *[["Start", f"{dose_name(grid.starting_dose)}: {grid.describe(grid.starting_dose)}"]]
        * (trial.max_patients > 0),
        *([] if grid.is_open.all() else [["Barred", ", ".join(grid.names(~grid.is_open))]]),
        ["Patients", patients_text(study)],
        ["Follow-up", f"{counted(trial.follow_up, 'cycle')} of {trial.cycle_days:g} days"],
        *windows(study).items(),
        *assumptions(study).items(),
    ]
    yield Table(["Trial", ""], rows, labels=2)


def assumptions(study: Study, joint: bool = True) -> dict[str, str]:
    """How patients come, and when their events do."""
    trial, accrual, times = study.trial, study.accrual, study.event_times
    arrivals = "a cohort enters together, and the next decision is a cycle later"
    if study.optimisation:
        arrivals += "; in the randomised stage each open dose has a cohort each cycle"
    if rate := accrual.rate(trial):
        gaps = "at random" if accrual.pattern == "poisson" else "at even intervals"
        arrivals = f"{rate / trial.cycle_months:.3g} patients a month, {rate:.3g} a cycle, {gaps}"
        arrivals += "; whoever finds no place is turned away"
    toxicity, activity = (
        "times are uniform over the window"
        if shape == "uniform" or window == 1
        else f"times are {_SHAPES[shape]}, with {share:.0%} in the first cycle"
        for shape, share, window in zip(
            (times.toxicity_shape, times.activity_shape),
            times.first_cycle_shares(trial),
            (trial.toxicity_window, trial.activity_window),
            strict=True,
        )
    )
    leavers = f"{100 * accrual.dropout:g}% drop out" if accrual.dropout else "nobody drops out"
    assumed = {"Simulated accrual": f"{arrivals}; {leavers}", "Simulated DLTs": toxicity}
    if joint:
        assumed["Simulated responses"] = (
            f"{activity}; correlation {times.correlation:g} with the time of a DLT"
        )
    return assumed


def patients_text(study: Study, beyond: str = "") -> str:
    """`beyond` says which are not counted in the escalation's number."""
    trial, stage = study.trial, study.optimisation
    escalation = f"at most {trial.max_patients}{beyond}, in {cohorts_text(trial)}"
    if not stage:
        return escalation
    each = f"{'enough for ' * stage.count_earlier}{stage.patients} at "
    if stage.most_doses == 1:
        randomised = f"{each}one dose"
    else:
        up_to = "up to " * (trial.max_patients > 0)
        randomised = f"{each}each of {up_to}{stage.most_doses} doses, randomised"
    return (
        f"in the escalation {escalation}; then {randomised}" if trial.max_patients else randomised
    )


def cohorts_text(trial: Trial) -> str:
    size, text = trial.cohort_size, f"cohorts of {trial.cohort_size}"
    if trial.first_cohort_size < size:
        text = (
            f"cohorts of {trial.first_cohort_size} until the trial's first DLT; the latest cohort is "
            f"then filled to {size}, and later ones have {size}"
        )
    if trial.largest_cohort > size:
        text += (
            f" to {trial.largest_cohort}: a patient who comes joins the cohort until {size} of its "
            f"patients are assessed, or it has {trial.largest_cohort}"
        )
    return text


def windows(study: Study) -> dict[str, str]:
    trial = study.trial
    toxicity, activity = (
        f"{counted(window, 'cycle')} ({counted(trial.days(window), 'day')}) from the start"
        for window in (trial.toxicity_window, trial.activity_window)
    )
    activity += (
        "; follow-up for it goes on after a DLT" if trial.activity_after_dlt else "; a DLT ends it"
    )
    if late_days := study.listing.late_days:
        activity += (
            f". A response up to {counted(late_days, 'day')} late counts as at the window's end, and "
            "the final analysis waits that long"
        )
    return {"DLT window": toxicity, "Response window": activity}


def design_title(study: Study, name: str) -> str:
    return describe(study, name).title + ("" if study.designs[name].joint else ", toxicity alone")


def design_blocks(study: Study, name: str) -> Iterator[Block]:
    yield Heading(f"Design {name}: {design_title(study, name)}", 3)
    yield from rule_blocks(describe(study, name))
    yield from prior_blocks(study, name)
    yield from hard_safety_tables(describe(study, name))
    if study.trial.max_patients:
        yield from describe(study, name).decision_tables()


def prior_blocks(study: Study, name: str) -> Iterator[Block]:
    yield from describe(study, name).priors()
    yield from implied_blocks(study, name)


def implied_blocks(study: Study, name: str) -> Iterator[Block]:
    if beliefs := prior_beliefs(study, name):
        yield Tables(
            [_implied(study.grid, endpoint, belief) for endpoint, belief in beliefs.items()]
        )
        start, toxicity = study.grid.index(study.grid.starting_dose), beliefs["toxicity"]
        yield Text(
            f"At the starting dose this prior's median toxicity is {toxicity.median[start]:.2f}, against a "
            f"limit of {describe(study, name).safe_below:g}, and it is worth {number(toxicity.worth[start])} "
            "patients. The worth is a + b of the Beta distribution with the prior's mean and variance."
        )


def _implied(grid: Grid, endpoint: str, belief: Belief) -> Table:
    def cell(dose: int) -> Cell:
        interval = f"{belief.lower[dose]:.2f}–{belief.upper[dose]:.2f}"
        text = f"{belief.passes[dose]:.2f}\n{belief.median[dose]:.2f}\n{interval}"
        return Cell(f"{text}\n{number(belief.worth[dose])}", belief.passes[dose])

    passes = "P(safe)" if endpoint == "toxicity" else "P(active)"
    footer = (
        f"From the top: {passes}, the median, its 95% interval, and the prior's worth in patients."
    )
    return on_grid(grid, f"Before any data: {endpoint}", cell, footer)
