"""Checks that span several tables of a study."""

from collections.abc import Iterator

from jtite_jax.fields import dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.study.optimisation import Optimisation
from jtite_jax.study.settings import FASTEST_ACCRUAL, SLOWEST_ACCRUAL, Accrual, Rules, Trial
from jtite_jax.trial.rule import Study
from jtite_jax.trial.rules import RULES


def shape_problems(key: str, rows: tuple[tuple[float, ...], ...], grid: Grid) -> Iterator[str]:
    height, width = grid.shape
    lengths = [len(row) for row in rows]
    if lengths != [width] * height:
        found = f"has rows of length {', '.join(map(str, lengths[:21])) or 'zero'}"
        if lengths == [height] * width:
            found = f"is {width}×{height}: it looks transposed"
        if grid.agent2:
            yield (
                f"{key}: must be {height}×{width}, a row for each dose of {grid.agent1.name} with "
                f"a value for each dose of {grid.agent2.name}, but {found}"
            )
        else:
            yield (
                f"{key}: must be a list of {height} values, one for each dose of "
                f"{grid.agent1.name}, as grid.agent2 is left out"
            )


def trial_problems(trial: Trial, accrual: Accrual, stage: Optimisation | None) -> Iterator[str]:
    if not trial.max_patients:
        if not (stage and stage.listed):
            yield "trial.max_patients: is 0, which needs a list of doses in optimisation.doses"
    elif trial.cohort_size > trial.max_patients:
        yield "trial.cohort_size: is larger than trial.max_patients"
    elif trial.largest_cohort > trial.max_patients:
        yield "trial.max_cohort_size: is larger than trial.max_patients"
    if trial.first_cohort_size > trial.cohort_size:
        yield "trial.cohort_size_before_dlt: is larger than trial.cohort_size"
    if trial.largest_cohort < trial.cohort_size:
        yield "trial.max_cohort_size: is smaller than trial.cohort_size"
    if trial.largest_cohort > trial.cohort_size and not accrual.staggered:
        yield (
            "trial.max_cohort_size: needs arrivals between cohorts; set accrual.pattern to "
            '"poisson" or "fixed"'
        )
    if (rate := accrual.rate(trial)) and not SLOWEST_ACCRUAL <= rate <= FASTEST_ACCRUAL:
        yield (
            f"accrual.patients_per_month: with trial.cycle_days that is {rate:.3g} patients a "
            f"cycle; the limits are {SLOWEST_ACCRUAL} and {FASTEST_ACCRUAL}"
        )


def rule_problems(key: str, rules: Rules, study: Study) -> Iterator[str]:
    for rule in RULES:
        yield from (f"{key}.{name}: {problem}" for name, problem in rule.problems(rules, study))


def grid_problems(grid: Grid) -> Iterator[str]:
    for key, doses in (("start", (grid.starting_dose,)), ("barred", grid.barred)):
        yield from (f"grid.{key}: {problem}" for problem in grid.dose_problems(doses))
    if grid.starting_dose in grid.barred:
        yield f"grid.start: {dose_name(grid.starting_dose)} is barred; start at another dose"
