"""Checks that span several tables of a study."""

from collections.abc import Iterator

from jtite_jax.study.fields import dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.base import MethodSettings
from jtite_jax.study.settings import Accrual, Rules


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
        yield (
            f"{key}: must be {height}×{width}, a row for each dose of {grid.agent1.name} with "
            f"a value for each dose of {grid.agent2.name}, but {found}"
        )


def rule_problems(key: str, rules: Rules, grid: Grid, accrual: Accrual) -> Iterator[str]:
    yield from dose_problems(f"{key}.start_up_path", rules.start_up_path or (), grid)
    if rules.backfill and not accrual.staggered:
        yield f'{key}.backfill: needs arrivals between cohorts; set accrual.pattern to "poisson" or "fixed"'


def design_problems(key: str, design: MethodSettings, rules: Rules, grid: Grid) -> Iterator[str]:
    yield from design.problems(key, rules, grid)
    if rules.backfill and not design.joint:
        yield f"{key}: backfill looks for responses, which a toxicity-only design does not see"


def grid_problems(grid: Grid) -> Iterator[str]:
    yield from dose_problems("grid.start", (grid.starting_dose,), grid)
    yield from dose_problems("grid.barred", grid.barred, grid)
    if grid.starting_dose in grid.barred:
        yield f"grid.start: {dose_name(grid.starting_dose)} is barred; start at another dose"
