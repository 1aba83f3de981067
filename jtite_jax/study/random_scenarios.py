"""Seeded random scenarios. Toxicity rises with each agent, and activity may level off or fall."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from jtite_jax.errors import InputError, whole_number
from jtite_jax.study.study import MAX_SCENARIOS, Study, StudySource, load_study

GENERATORS = ("smooth", "ordered", "plateau", "falling")


def random_scenarios(
    study: StudySource, count: int, seed: int = 0, generator: str = "smooth"
) -> dict[str, dict[str, list[list[float]]]]:
    """Scenarios `R1`, `R2`, ... for the study's grid and limits, ready for `with_changes`.

    Anything from none to all of the doses is safe, or active. A longer list begins with the shorter.

    Args:
        study: As for `simulate`.
        count: How many.
        seed: The same seed gives the same scenarios.
        generator: "smooth" adds up a rise for each agent on the log-odds scale. "ordered" knows no
            such form: it lays sorted uniform rates along a random ordering of the grid.
            "plateau" and "falling" are smooth, but activity levels off, or peaks, within the grid.
    """
    study = load_study(study)
    count = whole_number("count", count, 0, MAX_SCENARIOS)
    random = np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))
    shape, rules = study.grid.shape, study.rules
    if generator == "ordered":
        limits = {"toxicity": rules.toxicity_limit, "activity": rules.activity_limit}
        return {
            f"R{number + 1}": {
                name: _ordered(random, shape, limit, name == "activity")
                for name, limit in limits.items()
            }
            for number in range(count)
        }
    if generator not in GENERATORS:
        raise InputError(f"generator must be one of {', '.join(GENERATORS)}; not {generator!r:.60}")
    return {
        f"R{number + 1}": {
            "toxicity": _surface(random, shape, rules.toxicity_limit, (-0.15, 1.15)),
            "activity": _surface(random, shape, rules.activity_limit, (-0.4, 0.85), generator),
        }
        for number in range(count)
    }


def of_every_shape(study: Study, count: int, seed: int) -> dict[str, Any]:
    """From each generator in turn, named after it: smooth-1, ordered-1, plateau-1, ..."""
    seeds = np.random.default_rng(seed).integers(2**63, size=len(GENERATORS))
    each = [
        list(random_scenarios(study, -(-count // len(GENERATORS)), its_seed, generator).values())
        for generator, its_seed in zip(GENERATORS, seeds, strict=True)
    ]
    places = (divmod(number, len(GENERATORS)) for number in range(count))
    return {f"{GENERATORS[kind]}-{turn + 1}": each[kind][turn] for turn, kind in places}


def _surface(
    random: np.random.Generator,
    shape: tuple[int, int],
    limit: float,
    crossing: tuple[float, float],
    form: str = "smooth",
) -> list[list[float]]:
    # Each agent has its own share of the rise, in uneven steps; a little more depends on both.
    first, second = (np.cumsum(np.r_[0, random.dirichlet(np.full(n, 2.0))[1:]]) for n in shape)
    share = random.beta(1.5, 1.5)
    rise = share * first[:, None] + (1 - share) * second
    synergy = random.uniform(0, 0.3)
    rise += synergy * random.dirichlet(np.ones(rise.size)).reshape(shape).cumsum(0).cumsum(1)
    rise = (rise - rise.min()) / max(np.ptp(rise), 1e-9)
    if form != "smooth":  # 1 where it turns
        rise = rise / random.uniform(0.25, 0.75)
        fall = random.uniform(0.5, 1.5) if form == "falling" else 0
        rise = np.minimum(rise, 1 - fall * (rise - 1))
    log_odds = logit(limit) + random.uniform(0.8, 3.2) * (rise - random.uniform(*crossing))
    return np.clip(expit(log_odds), 0.01, 0.9).round(2).tolist()


def _ordered(
    random: np.random.Generator, shape: tuple[int, int], limit: float, mostly_above: bool
) -> list[list[float]]:
    size = shape[0] * shape[1]
    below = random.integers(0, size + 1, 1 + mostly_above).min()
    top = limit + (0.95 - limit) * random.uniform(0.3, 0.9) if limit < 0.95 else 1
    rates = np.sort(
        np.r_[random.uniform(0.05 * limit, limit, below), random.uniform(limit, top, size - below)]
    )
    rows: list[list[float]] = [[] for _ in range(shape[0])]
    for rate in rates.round(2).tolist():
        # The next rate may go wherever the doses below it have theirs.
        room = [shape[1], *map(len, rows)]
        rows[random.choice([n for n, row in enumerate(rows) if len(row) < room[n]])].append(rate)
    return rows
