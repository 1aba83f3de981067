"""The paper's two-agent logistic curve."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from jtite_jax.arrays import AnyArray, as_32_bit, column, libraries
from jtite_jax.models.curves import ABSENT, either_agent, from_standard
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.blrm import Blrm, BlrmEndpoint


class BlrmCurve(NamedTuple):
    """odds = (o1 + o2 + o1·o2)·exp(η·u·v), with o1 = exp(a0 + a1·u) and o2 = exp(b0 + b1·v)."""

    mean: AnyArray  # [5]: a0, ln a1, b0, ln b1, η
    sd: AnyArray  # [5]
    interaction_mass: AnyArray  # share of η's normal prior that lies above its lower bound
    u: AnyArray  # [doses]: dose of agent 1 over its reference dose
    v: AnyArray  # [doses]
    mixture: None = None

    @property
    def dimension(self) -> int:
        return 5

    @property
    def doses(self) -> int:
        return self.u.shape[-1]

    def parameters(self, z: AnyArray) -> Any:
        """a0, a1, b0, b1 and η."""
        xp, special = libraries(z)
        # The quantile map of the truncated normal; the clip keeps it finite in float32.
        upper_tail = xp.clip(special.ndtr(-z[4]) * self.interaction_mass, 1e-30, 1 - 1e-7)
        z = xp.concatenate([z[:4], -special.ndtri(upper_tail)[None]])
        a0, log_a1, b0, log_b1, interaction = from_standard(self.mean, self.sd, z)
        return xp.stack([a0, xp.exp(log_a1), b0, xp.exp(log_b1), interaction])

    def logit(self, parameters: AnyArray) -> Any:
        a0, a1, b0, b1, interaction = parameters
        u, v = column(self.u, parameters), column(self.v, parameters)
        return either_agent(a0 + a1 * u, b0 + b1 * v) + interaction * u * v


def build_curves(settings: Blrm, grid: Grid) -> tuple[BlrmCurve, ...]:
    """Doses are divided by the reference doses, which makes the model free of units."""
    u, v = as_32_bit(np.array([grid.amounts(d) for d in grid.doses]) / settings.references(grid)).T

    def curve(endpoint: BlrmEndpoint) -> BlrmCurve:
        eta = endpoint.interaction
        priors = (
            endpoint.agent1_intercept,
            endpoint.agent1_log_slope,
            endpoint.agent2_intercept,
            endpoint.agent2_log_slope,
            eta,
        )
        mean = [float(prior.mean) for prior in priors]
        if not grid.agent2:
            mean[2] = ABSENT
        return BlrmCurve(
            mean=as_32_bit(mean),
            sd=as_32_bit([float(prior.scale) for prior in priors]),
            interaction_mass=as_32_bit(ndtr((eta.mean - endpoint.interaction_above) / eta.scale)),
            u=u,
            v=v,
        )

    return tuple(map(curve, settings.endpoints.values()))
