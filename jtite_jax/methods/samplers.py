"""A model's sampler, from the sizes that its method asks for."""

from typing import Any, NamedTuple

import numpy as np

from jtite_jax.arrays import as_32_bit
from jtite_jax.cache.store import remembered
from jtite_jax.fields import Normal
from jtite_jax.inference import adaptive, importance
from jtite_jax.inference.bank import Bank, blank_bank, build_bank
from jtite_jax.inference.chains import NutsSettings
from jtite_jax.inference.factors import Factors, blank_factors, factored_banks
from jtite_jax.inference.importance import ImportanceSampler
from jtite_jax.inference.nuts import NutsSampler
from jtite_jax.inference.posterior import Sampler
from jtite_jax.methods import Purpose
from jtite_jax.models.joint import Model, gauss_association
from jtite_jax.study.settings import Rules

# Nodes for ρ. Its prior sits almost wholly at ±1, so two serve in the hot loops.
FAST_NODES, CAREFUL_NODES = 2, 6
_FAST_PATIENTS = 120  # more can tell that ρ lies between those two, and NUTS then takes all six
# Each endpoint's first limit is its criterion's; toxicity's second is that of the stopping rules.
CRITERION, STOPPING = range(2)


class Effort(NamedTuple):
    points: int  # of the bank
    pool: int  # the points behind them
    nuts: NutsSettings

    def record(self, sampler: str) -> dict[str, Any]:
        """For the record of a run."""
        if sampler == "nuts":
            return self.nuts._asdict() | {"thinning": 1}  # a field of earlier releases
        return {
            "points": self.points,
            "pool": self.pool,
            "min_effective_points": importance.MIN_EFFECTIVE_POINTS,
            "min_effective_pool": importance.MIN_EFFECTIVE_POOL,
            "refit_points": adaptive.REFIT_POINTS,
            "large_trial_refit_points": adaptive.LARGE_TRIAL_POINTS,
        }


def usual_limits(rules: Rules) -> list[list[float]]:
    """[endpoints, limits]"""
    toxicity = [rules.toxicity_limit, rules.stopping_limit or rules.toxicity_limit]
    return [toxicity, [rules.activity_limit] * 2]


def build_sampler(
    model: Model, limits: list[list[float]], psi: Normal | None, effort: Effort, purpose: Purpose
) -> Sampler:
    """With `psi`, the prior of ψ, two curves are joined by the link."""
    used_limits = as_32_bit(limits[: len(model.curves)])
    fast = fine = None
    if psi is not None and len(model.curves) > 1:
        fast, fine = (
            gauss_association(psi.mean, psi.scale, n) for n in (FAST_NODES, CAREFUL_NODES)
        )
    if purpose.sampler == "nuts":
        is_small = not purpose.careful and (purpose.places or 0) <= _FAST_PATIENTS
        linked = model._replace(association=fast if is_small else fine)
        return NutsSampler(model=linked, limits=used_limits, settings=effort.nuts)
    banks, factors = _banks(model, used_limits, effort, purpose)
    # The escalation's fits stay those of the study without its stage.
    above = None if purpose.stage_above is None else as_32_bit(purpose.stage_above)
    return ImportanceSampler(
        model._replace(association=fine), used_limits, banks, fast, factors, above
    )


def _banks(
    model: Model, limits: np.ndarray, effort: Effort, purpose: Purpose
) -> tuple[tuple[Bank, ...], Factors | None]:
    endpoints = zip(model.curves, limits, strict=True)
    if purpose.blank_banks:
        banks = tuple(blank_bank(*endpoint, effort.points) for endpoint in endpoints)
        return banks, blank_factors(model, effort.points)
    sizes = effort.points, effort.pool, purpose.bank_seed
    if model.scorer is not None:
        return remembered(factored_banks, model, limits, *sizes)
    return tuple(remembered(build_bank, *endpoint, *sizes) for endpoint in endpoints), None
