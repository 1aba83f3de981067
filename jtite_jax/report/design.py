"""A study as resolved: its rules, its priors and what they imply, and its decision tables."""

from collections.abc import Iterator

from jtite_jax.blocks import Block, Cell, Heading, Table, Tables, Text, counted, number, on_grid
from jtite_jax.methods import describe
from jtite_jax.methods.priors import Belief, prior_beliefs, too_steep_levels
from jtite_jax.study.fields import dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.study.hard_safety import excluding_dlts, tabled_sizes
from jtite_jax.study.methods.base import UNLIMITED
from jtite_jax.study.settings import SAFEGUARDS, Trial
from jtite_jax.study.study import Study, rules_of

_ESCALATION = {
    "one_agent": "at most one level of one agent above a tried dose",
    "adjacent": "at most one level of one agent above the current dose",
    "diagonal": "at most one level of each agent above a tried dose",
    "unlimited": "any dose",
}
ASSESSED = (
    "Shares of DLTs are among the assessed: the patients who have had a DLT of any cycle, or a whole "
    "first cycle."
)


def trial_blocks(study: Study, title: str = "") -> Iterator[Block]:
    grid, trial, accrual, times = study.grid, study.trial, study.accrual, study.event_times
    arrivals = "a cohort enters together, and the next decision is a cycle later"
    if rate := accrual.rate(trial):
        monthly = rate / trial.cycle_months
        arrivals = f"{monthly:.3g} patients a month, {rate:.3g} a cycle, {accrual.pattern} gaps"
    shapes = [
        "uniform"
        if shape == "uniform" or window == 1
        else f"{shape}, {share:.0%} in the first cycle"
        for shape, share, window in zip(
            (times.toxicity_shape, times.activity_shape),
            times.first_cycle_shares(trial),
            (trial.toxicity_window, trial.activity_window),
            strict=True,
        )
    ]
    rows = [
        *(
            [f"Agent {n}", f"{agent.title}: {', '.join(f'{dose:g}' for dose in agent.doses)}"]
            for n, agent in enumerate(grid.agents, 1)
        ),
        ["Start", f"{dose_name(grid.starting_dose)}: {grid.describe(grid.starting_dose)}"],
        *([] if grid.is_open.all() else [["Barred", ", ".join(grid.names(~grid.is_open))]]),
        ["Patients", f"at most {trial.max_patients}, in {cohorts_text(trial)}"],
        ["Follow-up", f"{counted(trial.follow_up, 'cycle')} of {trial.cycle_days:g} days"],
        *windows(study).items(),
        ["Simulated accrual", f"{arrivals}; {accrual.dropout:.0%} drop out"],
        ["Simulated DLTs", shapes[0]],
        ["Simulated activity", f"{shapes[1]}; correlation {times.correlation:g} with DLT times"],
    ]
    yield Table(["Trial", ""], rows, title, labels=2)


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
    yield from rule_blocks(study, name)
    yield from prior_blocks(study, name)
    yield from decision_tables(study, name)


def rule_blocks(study: Study, name: str) -> Iterator[Block]:
    described = describe(study, name)
    rows = (
        described.criteria() | described.choice() | enforcement(study, name) | stopping(study, name)
    )
    yield Table(["Rule", ""], list(rows.items()), labels=2)
    guards = [
        [key, "on" if described.rules.guards(key) else "off", text]
        for key, text in safeguards(study, name).items()
    ]
    yield Table(["Safeguard", "", ""], guards, labels=3, footer=ASSESSED)


def enforcement(study: Study, name: str) -> dict[str, str]:
    grid, rules = study.grid, rules_of(study, name)
    hard = (
        f"P(toxicity in cycle 1 > {rules.hard_safety_limit or rules.toxicity_limit:g}) > "
        f"{rules.hard_safety_threshold:g}, from {rules.hard_safety_min_patients} patients, "
        "excludes a dose and all above for good"
    )
    path = grid.doses if rules.start_up_path is None else rules.start_up_path
    path = path[path.index(grid.starting_dose) :] if grid.starting_dose in path else path
    along = " ".join(dose_name(dose) for dose in path if grid.is_open[grid.index(dose)])
    found = {
        "Reachable": _ESCALATION[rules.escalation],
        **_largest_increase(study, name),
        "Hard safety": hard if rules.hard_safety else "off",
        "Start-up": f"until the first event, along {along}" if rules.start_up else "off",
    }
    if rules.backfill:
        found["Backfill"] = (
            f"lower doses with a response, up to {rules.backfill_max_patients} patients each"
        )
    return found


def _largest_increase(study: Study, name: str) -> dict[str, str]:
    rules = rules_of(study, name)
    if (given := rules.max_increase) is None:
        return {}
    shares = given if isinstance(given, tuple) else (given,) * len(study.grid.agents)
    limits = " and ".join(
        f"{agent.name} at most {100 * share:g}%{' (doubling)' if share == 1 else ''}"
        for agent, share in zip(study.grid.agents, shares, strict=True)
    )
    text = f"{limits} above its highest dose with an assessed patient; a step from dose 0 is free"
    never = too_steep_levels(study.grid, rules)
    return {"Largest increase": f"{text}. This makes unreachable: {never}" if never else text}


def stopping_tests(study: Study, name: str) -> dict[str, str]:
    """What each of the two stopping rules asks."""
    grid, rules = study.grid, rules_of(study, name)
    seen = "toxicity in cycle 1" if rules.stopping_fit == "first_cycle" else "toxicity"
    at = rules.stopping_limit or rules.toxicity_limit
    low, high = (" and ".join(grid.names(end)) for end in (grid.lowest, grid.highest))
    return {
        "lowest_unsafe": f"P({seen} > {at:g}) > {rules.lowest_unsafe_threshold:g} at {low}, once tried",
        "highest_too_safe": (
            f"P({seen} < {at:g}) > {rules.highest_too_safe_threshold:g} at {high}, once tried"
        ),
    }


def stopping(study: Study, name: str) -> dict[str, str]:
    rules = rules_of(study, name)
    lowest, highest = (f"stop if {test}" for test in stopping_tests(study, name).values())
    enough = f"stop and select the next dose if it has {rules.sufficient_patients} patients"
    fallback = ""
    if patients := rules.futility_after_patients:
        fallback = (
            f"below {patients} patients, " if patients < UNLIMITED else ""
        ) + "try the toxicity criterion alone; then "
    return {
        "Lowest unsafe": lowest if rules.stop_lowest_unsafe else "off",
        "Highest too safe": highest if rules.stop_highest_too_safe else "off",
        "Enough information": enough if rules.sufficient_patients < UNLIMITED else "off",
        **_minimums(study, name),
        "No eligible dose": (
            "wait until follow-up is finished; then " if study.designs[name].waits else ""
        )
        + fallback
        + "stop",
    }


def _minimums(study: Study, name: str) -> dict[str, str]:
    described, found = describe(study, name), {}
    if patients := described.rules.selection_patients:
        found["Selected dose"] = f"needs at least {counted(patients, 'assessed patient')}"
    if patients := described.rules.min_patients:
        unless = f", unless {waiver}" if (waiver := described.waiver()) else ""
        found["Fewest patients"] = (
            f"no early stop selects a dose before {counted(patients, 'patient')}{unless}; stops for "
            "safety or futility are never delayed"
        )
    return found


def safeguards(study: Study, name: str) -> dict[str, str]:
    """What each does when it is on."""
    limit = f"{rules_of(study, name).toxicity_limit * 100:g}%"
    texts = (
        "a dose that fails hard safety's test on DLTs of any cycle, which applies from two DLTs on, is "
        f"out, with all above it; and the highest dose is never too safe with {limit} DLTs or more",
        f"no step up after a cohort with {limit} DLTs or more. A dose with nobody assessed is never "
        f"above one with two DLTs and {limit} or more (a suspect dose); and it is no higher than a "
        "tried dose, or within reach of one that is neither suspect nor out and where most have had "
        "no DLT",
        f"a cohort closes once two of its patients, and {limit} or more, have had a DLT",
        "a patient who leaves unevaluated frees a place in the cohort",
        f"only a dose with at least {counted(study.trial.cohort_size, 'assessed patient')} is selected",
    )
    return dict(zip(SAFEGUARDS, texts, strict=True))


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
        lines = (
            f"{belief.passes[dose]:.2f}",
            f"{belief.median[dose]:.2f}",
            interval,
            number(belief.worth[dose]),
        )
        return Cell("\n".join(lines), belief.passes[dose])

    passes = "P(safe)" if endpoint == "toxicity" else "P(active)"
    footer = (
        f"From the top: {passes}, the median, its 95% interval, and the prior's worth in patients."
    )
    return on_grid(grid, f"Before any data: {endpoint}", cell, footer)


def decision_tables(study: Study, name: str) -> Iterator[Block]:
    rules = rules_of(study, name)
    sizes = tabled_sizes(study.trial)
    rows = []
    for label, late, is_on in (
        ("DLTs in cycle 1", False, rules.hard_safety),
        ("DLTs of any cycle", True, rules.guards("late_dlts")),
    ):
        fails = excluding_dlts(rules, sizes[-1], late)
        if is_on:
            rows.append([label, *(str(fails[n]) if fails[n] <= n else "–" for n in sizes)])
    if rows:
        title = "Hard safety: so many DLTs put a dose out, with all above it"
        yield Table(["Assessed patients", *map(str, sizes)], rows, title)
    yield from describe(study, name).decision_tables()
