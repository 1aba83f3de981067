"""Seeded random scenarios in which both rates rise with each agent."""

import numpy as np
from scipy.special import expit, logit

from jtite_jax.errors import whole_number
from jtite_jax.study.study import MAX_SCENARIOS, StudySource, load_study


def random_scenarios(
    study: StudySource, count: int, seed: int = 0
) -> dict[str, dict[str, list[list[float]]]]:
    """Scenarios `R1`, `R2`, ... for the study's grid and limits, ready for `with_changes`.

    Each surface crosses its limit at a random place, so that anything from none to all of the doses
    is safe, or active. A longer list begins with the shorter one.
    """
    study = load_study(study)
    count = whole_number("count", count, 0, MAX_SCENARIOS)
    random = np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))
    shape, rules = study.grid.shape, study.rules
    return {
        f"R{number + 1}": {
            "toxicity": _surface(random, shape, rules.toxicity_limit, (-0.15, 1.15)),
            "activity": _surface(random, shape, rules.activity_limit, (-0.4, 0.85)),
        }
        for number in range(count)
    }


def _surface(
    random: np.random.Generator, shape: tuple[int, int], limit: float, crossing: tuple[float, float]
) -> list[list[float]]:
    # Each agent has its own share of the rise, in uneven steps; a little more depends on both.
    first, second = (np.cumsum(np.r_[0, random.dirichlet(np.full(n, 2.0))[1:]]) for n in shape)
    share = random.beta(1.5, 1.5)
    rise = share * first[:, None] + (1 - share) * second
    rise += random.uniform(0, 0.3) * random.dirichlet(np.ones(rise.size)).reshape(shape).cumsum(
        0
    ).cumsum(1)
    rise = (rise - rise.min()) / max(np.ptp(rise), 1e-9)
    log_odds = logit(limit) + random.uniform(0.8, 3.2) * (rise - random.uniform(*crossing))
    rows: list[list[float]] = np.clip(expit(log_odds), 0.01, 0.9).round(2).tolist()
    return rows
