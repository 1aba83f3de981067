"""A model's sampler, from the sizes that its method asks for."""

from typing import Any, NamedTuple

from jtite_jax.cache.store import remembered
from jtite_jax.inference import adaptive, importance
from jtite_jax.inference.bank import build_bank
from jtite_jax.inference.factors import factored_banks
from jtite_jax.inference.importance import ImportanceSampler
from jtite_jax.inference.nuts import NutsSampler, NutsSettings
from jtite_jax.inference.posterior import Sampler
from jtite_jax.methods import Purpose
from jtite_jax.models.arrays import as_32_bit
from jtite_jax.models.joint import Model, gauss_association
from jtite_jax.study.fields import Normal
from jtite_jax.study.settings import Rules

# Nodes for ρ. Its prior sits almost wholly at ±1, so two serve in the hot loops.
FAST_NODES, CAREFUL_NODES = 2, 6
# Each endpoint's first limit is its criterion's; toxicity's second is that of the stopping rules.
CRITERION, STOPPING = range(2)


class Effort(NamedTuple):
    points: int  # of the bank
    pool: int  # the points behind them
    nuts: NutsSettings

    def record(self, sampler: str) -> dict[str, Any]:
        """For the record of a run."""
        if sampler == "nuts":
            return self.nuts._asdict()
        return {
            "points": self.points,
            "pool": self.pool,
            "min_effective_points": importance.MIN_EFFECTIVE_POINTS,
            "min_effective_pool": importance.MIN_EFFECTIVE_POOL,
            "refit_points": adaptive.REFIT_POINTS,
        }


def usual_limits(rules: Rules) -> list[list[float]]:
    """[endpoints, limits]"""
    toxicity = [rules.toxicity_limit, rules.stopping_limit or rules.toxicity_limit]
    return [toxicity, [rules.activity_limit] * 2]


def build_sampler(
    model: Model, limits: list[list[float]], psi: Normal | None, effort: Effort, purpose: Purpose
) -> Sampler:
    """With `psi`, the prior of ψ, two curves are joined by the link."""
    own_limits = as_32_bit(limits[: len(model.curves)])
    fast = fine = None
    if psi is not None and len(model.curves) > 1:
        fast, fine = (
            gauss_association(psi.mean, psi.scale, n) for n in (FAST_NODES, CAREFUL_NODES)
        )
    if purpose.sampler == "nuts":
        linked = model._replace(association=fine if purpose.careful else fast)
        return NutsSampler(model=linked, limits=own_limits, settings=effort.nuts)
    if model.scorer is not None:
        sizes = effort.points, effort.pool, purpose.bank_seed
        banks, factors = remembered(factored_banks, model, own_limits, *sizes)
        return ImportanceSampler(model, own_limits, banks, association=None, factors=factors)
    banks = tuple(
        remembered(build_bank, curve, limit, effort.points, effort.pool, purpose.bank_seed)
        for curve, limit in zip(model.curves, own_limits, strict=True)
    )
    return ImportanceSampler(
        model=model._replace(association=fine), limits=own_limits, banks=banks, association=fast
    )
