"""Checks that span several tables of a study."""

from collections.abc import Iterator

from jtite_jax.study.designs import MAX_AVERAGED_ORDERINGS, MAX_ORDERINGS, Blrm, Boin12, Pocrm
from jtite_jax.study.fields import dose_name
from jtite_jax.study.grid import Grid
from jtite_jax.study.orderings import count_orderings, ordering_fault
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


def design_problems(
    key: str, design: Pocrm | Blrm | Boin12, rules: Rules, grid: Grid
) -> Iterator[str]:
    if isinstance(design, Pocrm):
        yield from _pocrm_problems(key, design, grid)
    elif isinstance(design, Blrm):
        if design.reference_doses is None and 0 in grid.amounts((1, 1)):
            yield f"{key}.reference_doses: needed, because a lowest dose of 0 cannot be the reference"
    else:
        lower, upper = design.boundaries(rules.toxicity_limit)
        if lower >= upper:
            yield f"{key}: escalation_boundary {lower:.4g} must be below deescalation_boundary {upper:.4g}"
    if design.toxicity_only and rules.backfill:
        yield f"{key}: backfill looks for responses, which a toxicity-only design does not see"


def _pocrm_problems(key: str, design: Pocrm, grid: Grid) -> Iterator[str]:
    for name, endpoint in (("toxicity", design.toxicity), ("activity", design.activity)):
        skeleton = endpoint.skeleton
        if isinstance(skeleton, tuple):
            if len(skeleton) != grid.size:
                yield f"{key}.{name}.skeleton: has {len(skeleton)} values for {grid.size} doses"
        elif skeleton.rank > max(grid.size, 2):
            yield f"{key}.{name}.skeleton.rank: {skeleton.rank} is beyond the {grid.size} doses"
        place = f"{key}.{name}.orderings" if endpoint.orderings else f"{key}.orderings"
        if (endpoint.orderings or design.orderings) == "all" and count_orderings(
            grid
        ) > MAX_ORDERINGS:
            yield f"{place}: this grid has {count_orderings(grid):,}; the limit is {MAX_ORDERINGS}"
            continue
        orderings = design.orderings_of(endpoint, grid)
        for number, ordering in enumerate(orderings, 1):
            fault = ordering_fault(grid, ordering)
            if not fault and ordering in orderings[: number - 1]:
                fault = f"repeats ordering {orderings.index(ordering) + 1}"
            if fault:
                yield f"{place}[{number}]: {fault}"
        masses = endpoint.ordering_masses
        if masses is not None and len(masses) != len(orderings):
            yield f"{key}.{name}.ordering_masses: has {len(masses)} values for {len(orderings)} orderings"
        if design.average_orderings and len(orderings) > MAX_AVERAGED_ORDERINGS:
            yield f"{key}.average_orderings: the limit is {MAX_AVERAGED_ORDERINGS} orderings"
