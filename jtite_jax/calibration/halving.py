"""Successive halving: spend few trials on every candidate, and more on those that lead."""

from typing import NamedTuple

BUDGET = 0.25  # of the trials of the full grid
MIN_CANDIDATES = 16  # below this, `auto` runs the full grid
_FEWEST_TRIALS = 10


class Rung(NamedTuple):
    candidates: int
    trials: int  # for each scenario, counting those of earlier rungs


def schedule(candidates: int, trials: int, search: str) -> list[Rung]:
    """The most generous halving within the budget, or the leanest sensible one."""
    if search == "grid" or (search == "auto" and candidates < MIN_CANDIDATES):
        return [Rung(candidates, trials)]
    fewest = min(max(trials // 32, _FEWEST_TRIALS), trials)
    for first in range(trials // 4, fewest, -max(trials // 1000, 1)):
        rungs = _rungs(candidates, first, trials)
        if cost(rungs) <= BUDGET * candidates * trials:
            return rungs
    return _rungs(candidates, fewest, trials)


def _rungs(candidates: int, first: int, trials: int) -> list[Rung]:
    rungs = [Rung(candidates, first)]
    while rungs[-1].trials < trials:
        left = -(-rungs[-1].candidates // 2)
        rungs.append(Rung(left, trials if left <= 2 else min(2 * rungs[-1].trials, trials)))
    return rungs


def cost(rungs: list[Rung]) -> int:
    before = [0] + [rung.trials for rung in rungs]
    return sum(r.candidates * (r.trials - done) for r, done in zip(rungs, before, strict=False))
