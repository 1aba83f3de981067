"""A study as resolved, in words: its rules, priors, what they imply, and orderings."""

from collections.abc import Iterator

from jtite_jax.blocks import Block, Cell, Heading, Table, Tables, Text, on_grid
from jtite_jax.methods.priors import Belief, prior_beliefs
from jtite_jax.study.designs import Blrm, Boin12, Pocrm
from jtite_jax.study.fields import Normal, dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.study.settings import Rules
from jtite_jax.study.study import UNLIMITED, Study, rules_of

METHOD_TITLES = {"pocrm": "Joint TITE-POCRM", "blrm": "Joint TITE-BLRM", "boin12": "TITE-BOIN12"}
_MOST_ORDERINGS = 50
_ESCALATION = {
    "one_agent": "one level of one agent beyond a tried dose",
    "diagonal": "one level of each agent beyond a tried dose",
    "unlimited": "any dose",
}


def trial_blocks(study: Study) -> Iterator[Block]:
    grid, trial, accrual, times = study.grid, study.trial, study.accrual, study.event_times
    arrivals = "a cohort enters together, and the next decision is a cycle later"
    if accrual.staggered:
        arrivals = f"{accrual.patients_per_cycle:g} patients a cycle, {accrual.pattern} gaps"
    shares = times.toxicity_first_cycle_share, times.activity_first_cycle_share or 1 / trial.cycles
    shapes = [
        shape if shape == "uniform" else f"{shape}, {share:.0%} in the first cycle"
        for shape, share in zip((times.toxicity_shape, times.activity_shape), shares, strict=True)
    ]
    rows = [
        *(
            [f"Agent {n}", f"{agent.title}: {', '.join(f'{dose:g}' for dose in agent.doses)}"]
            for n, agent in enumerate((grid.agent1, grid.agent2), 1)
        ),
        ["Start", f"{dose_name(grid.starting_dose)}: {grid.describe(grid.starting_dose)}"],
        ["Patients", f"cohorts of {trial.cohort_size}, at most {trial.max_patients}"],
        ["Follow-up", f"{trial.cycles} cycles of {trial.cycle_days:g} days"],
        ["Simulated accrual", f"{arrivals}; {accrual.dropout:.0%} drop out"],
        ["Simulated DLTs", shapes[0]],
        ["Simulated activity", f"{shapes[1]}; correlation {times.correlation:g} with DLT times"],
    ]
    yield Table(["Trial", ""], rows, labels=2)


def design_blocks(study: Study, name: str) -> Iterator[Block]:
    design, grid = study.designs[name], study.grid
    alone = ", toxicity alone" * design.toxicity_only
    yield Heading(f"Design {name}: {METHOD_TITLES[design.method]}{alone}", 3)
    yield Table(["Rule", ""], list(_rule_rows(design, rules_of(study, name), grid)), labels=2)
    if isinstance(design, Boin12):
        belief = {key: b.passes[0] for key, b in prior_beliefs(study, name).items()}
        yield Text(
            f"Each rate has a uniform prior, so P(safe) is {belief['toxicity']:.2f} and P(active) "
            f"is {belief['activity']:.2f} at every dose before any data."
        )
        return
    beliefs = prior_beliefs(study, name)
    yield _priors(design, list(beliefs))
    yield Tables([_implied(grid, endpoint, belief) for endpoint, belief in beliefs.items()])
    if isinstance(design, Pocrm):
        yield from _orderings(design, grid, list(beliefs))


def _rule_rows(design: Pocrm | Blrm | Boin12, rules: Rules, grid: Grid) -> Iterator[list[str]]:
    limit = rules.toxicity_limit
    yield ["Safe", f"P(toxicity < {limit:g}) > {rules.safety_threshold:g}"]
    if not design.toxicity_only:
        yield ["Active", f"P(activity > {rules.activity_limit:g}) > {rules.activity_threshold:g}"]
    yield from _choice_rows(design, rules)
    yield ["Reachable", _ESCALATION[rules.escalation]]
    hard = (
        f"P(first-cycle toxicity > {rules.hard_safety_limit or limit:g}) > "
        f"{rules.hard_safety_threshold:g}, from {rules.hard_safety_min_patients} patients, "
        "excludes a dose and all above"
    )
    yield ["Hard safety", hard if rules.hard_safety else "off"]
    path = grid.doses if rules.start_up_path is None else rules.start_up_path
    path = path[path.index(grid.starting_dose) :] if grid.starting_dose in path else path
    start_up = f"until the first event, along {' '.join(map(dose_name, path))}"
    yield ["Start-up", start_up if rules.start_up else "off"]
    view, at = rules.stopping_fit.replace("_", "-"), rules.stopping_limit or limit
    lowest = f"stop if P({view} toxicity > {at:g}) > {rules.lowest_unsafe_threshold:g}"
    highest = f"stop if P({view} toxicity < {at:g}) > {rules.highest_too_safe_threshold:g}"
    yield ["Lowest unsafe", lowest if rules.stop_lowest_unsafe else "off"]
    yield ["Highest too safe", highest if rules.stop_highest_too_safe else "off"]
    yield ["Enough information", f"stop if the next dose has {rules.sufficient_patients} patients"]
    if patients := rules.futility_after_patients:
        when = f"below {patients} patients, " * (patients < UNLIMITED)
        yield ["No eligible dose", f"{when}try the toxicity criterion alone before stopping"]
    if rules.backfill:
        yield ["Backfill", f"lower doses with a response, up to {rules.backfill_max_patients} each"]


def _choice_rows(design: Pocrm | Blrm | Boin12, rules: Rules) -> Iterator[list[str]]:
    if isinstance(design, Boin12):
        scores = (f"{key.replace('_', ' ')} {v:g}" for key, v in design.scores.model_dump().items())
        yield ["Scores", ", ".join(scores)]
        bar = design.benchmark(rules.toxicity_limit, rules.activity_limit)
        yield ["Desirability", f"P(utility > {bar:.3g})"]
        lower, upper = design.boundaries(rules.toxicity_limit)
        yield ["Boundaries", f"escalate up to {lower:.4f}, de-escalate from {upper:.4f}"]
        return
    if design.toxicity_only:
        yield ["Next dose", f"the estimate closest to {rules.toxicity_limit:g}"]
    else:
        yield [
            "Utility",
            f"activity − {rules.toxicity_weight:g}·toxicity, and a further "
            f"{rules.toxicity_penalty:g}·toxicity above "
            f"{rules.penalty_limit or rules.toxicity_limit:g}",
        ]
        yield ["Association ψ", _normal(design.association)]
    plug_in = design.estimator == "plug_in"
    yield ["Estimates", "the curve at the parameters' means" if plug_in else "posterior means"]
    if isinstance(design, Blrm) and design.reference_doses:
        yield ["Reference doses", " and ".join(f"{dose:g}" for dose in design.reference_doses)]


def _normal(prior: Normal) -> str:
    spread = f"sd {prior.sd:g}" if prior.sd else f"variance {prior.variance:g}"
    return f"N({prior.mean:g}, {spread})"


def _priors(design: Pocrm | Blrm, endpoints: list[str]) -> Table:
    settings = [dict(getattr(design, endpoint)) for endpoint in endpoints]
    rows = [
        [
            key,
            *(
                _normal(own[key]) if isinstance(value, Normal) else f"{own[key]:g}"
                for own in settings
            ),
        ]
        for key, value in settings[0].items()
        if isinstance(value, Normal | float | int)
    ]
    return Table(["Prior", *endpoints], rows, labels=3)


def _implied(grid: Grid, endpoint: str, belief: Belief) -> Table:
    def cell(dose: int) -> Cell:
        median, lower, upper, passes = (values[dose] for values in belief)
        return Cell(f"{passes:.2f}\n{median:.2f} ({lower:.2f}–{upper:.2f})", passes)

    passes = "P(safe)" if endpoint == "toxicity" else "P(active)"
    return on_grid(grid, f"Before any data: {passes}, and median {endpoint} (95% interval)", cell)


def _orderings(design: Pocrm, grid: Grid, endpoints: list[str]) -> Iterator[Block]:
    lists: dict[tuple[tuple[str, ...], ...], list[str]] = {}
    for endpoint in endpoints:
        settings = getattr(design, endpoint)
        values = " ".join(f"{value:.3f}" for value in settings.skeleton_values(grid.size))
        yield Text(f"Skeleton for {endpoint}: {values}")
        orderings = design.orderings_of(settings, grid)
        masses = settings.ordering_masses or [1] * len(orderings)
        rows: tuple[tuple[str, ...], ...] = tuple(
            (str(n), " ".join(map(dose_name, ordering)), f"{mass / sum(masses):.3f}")
            for n, (ordering, mass) in enumerate(zip(orderings, masses, strict=True), 1)
        )
        lists.setdefault(rows, []).append(endpoint)
    use = "averaged by their probability" if design.average_orderings else "the likeliest is used"
    for rows, users in lists.items():
        more = len(rows) - _MOST_ORDERINGS
        footer = "The figures before any data are for the first ordering of highest prior mass."
        footer = f"And {more} more. " * (more > 0) + footer
        title = f"Orderings for {' and '.join(users)}; {use}"
        yield Table(["", "from low to high", "prior"], rows[:_MOST_ORDERINGS], title, 2, footer)
