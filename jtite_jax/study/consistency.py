"""Checks that span several tables of a study."""

from collections.abc import Iterator

from jtite_jax.fields import dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.base import MethodSettings
from jtite_jax.study.settings import FASTEST_ACCRUAL, SLOWEST_ACCRUAL, Accrual, Rules, Trial

_STAGGER = 'needs arrivals between cohorts; set accrual.pattern to "poisson" or "fixed"'


def dose_problems(key: str, doses: tuple[tuple[int, int], ...], grid: Grid) -> Iterator[str]:
    for dose in dict.fromkeys(doses[:1000]):
        if dose not in grid.doses:
            rows, columns = grid.shape
            yield f"{key}: {list(dose)} is off the {rows}×{columns} grid; give levels, from 1"
        elif doses.count(dose) > 1:
            yield f"{key}: {dose_name(dose)} is listed twice"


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


def trial_problems(trial: Trial, accrual: Accrual) -> Iterator[str]:
    if trial.cohort_size > trial.max_patients:
        yield "trial.cohort_size: is larger than trial.max_patients"
    elif trial.largest_cohort > trial.max_patients:
        yield "trial.max_cohort_size: is larger than trial.max_patients"
    if trial.first_cohort_size > trial.cohort_size:
        yield "trial.cohort_size_before_dlt: is larger than trial.cohort_size"
    if trial.largest_cohort < trial.cohort_size:
        yield "trial.max_cohort_size: is smaller than trial.cohort_size"
    if trial.largest_cohort > trial.cohort_size and not accrual.staggered:
        yield f"trial.max_cohort_size: {_STAGGER}"
    if (rate := accrual.rate(trial)) and not SLOWEST_ACCRUAL <= rate <= FASTEST_ACCRUAL:
        yield (
            f"accrual.patients_per_month: with trial.cycle_days that is {rate:.3g} patients a "
            f"cycle; the limits are {SLOWEST_ACCRUAL} and {FASTEST_ACCRUAL}"
        )


def rule_problems(
    key: str, rules: Rules, grid: Grid, trial: Trial, accrual: Accrual
) -> Iterator[str]:
    yield from dose_problems(f"{key}.start_up_path", rules.start_up_path or (), grid)
    if rules.backfill and not accrual.staggered:
        yield f"{key}.backfill: {_STAGGER}"
    for name in ("selection_patients", "min_patients"):
        if (getattr(rules, name) or 0) > trial.max_patients:
            yield f"{key}.{name}: is larger than trial.max_patients, so no dose could be selected"
    if isinstance(rules.max_increase, tuple) and len(rules.max_increase) != len(grid.agents):
        has = "is given" if grid.agent2 else "is left out"
        yield f"{key}.max_increase: must be one number, or one for each agent, and grid.agent2 {has}"


def design_problems(key: str, design: MethodSettings, rules: Rules, grid: Grid) -> Iterator[str]:
    yield from design.problems(key, rules, grid)
    if rules.backfill and not design.joint:
        yield f"{key}: backfill looks for responses, which a toxicity-only design does not see"


def grid_problems(grid: Grid) -> Iterator[str]:
    yield from dose_problems("grid.start", (grid.starting_dose,), grid)
    yield from dose_problems("grid.barred", grid.barred, grid)
    if grid.starting_dose in grid.barred:
        yield f"grid.start: {dose_name(grid.starting_dose)} is barred; start at another dose"
