"""Neuenschwander's two-agent curve on the log of the doses."""

from typing import Any, NamedTuple

import numpy as np

from jtite_jax.arrays import AnyArray, as_32_bit, column, libraries
from jtite_jax.models.curves import ABSENT, Mixture, either_agent, from_standard
from jtite_jax.study.methods.ewoc import Ewoc, EwocEndpoint


class EwocCurve(NamedTuple):
    """logit p = a + exp(b)·ln(dose) for each agent; logit π = logit(1 − (1−p1)(1−p2)) + η·g."""

    mean: AnyArray  # [5]: a1, b1, a2, b2, η
    sd: AnyArray  # [5]
    correlation: AnyArray  # of an agent's a and b
    u: AnyArray  # [doses]: dose of agent 1 over its reference dose
    v: AnyArray  # [doses]
    g: AnyArray  # [doses]: u·v, or its saturating form
    mixture: Mixture | None = None  # what history has taught

    @property
    def dimension(self) -> int:
        return 5

    @property
    def doses(self) -> int:
        return self.u.shape[-1]

    def parameters(self, z: AnyArray) -> Any:
        """a1, b1, a2, b2 and η."""
        return from_standard(self.mean, self.sd, correlated(z, self.correlation, self.correlation))

    def logit(self, parameters: AnyArray) -> Any:
        return log_odds(
            parameters, *(column(endpoint, parameters) for endpoint in (self.u, self.v, self.g))
        )


def correlated(z: AnyArray, first: AnyArray, second: AnyArray) -> Any:
    """Independent standard normals [5, ...], with each agent's a and b given these correlations."""
    xp, _ = libraries(z)
    a1, b1, a2, b2, eta = z
    b1, b2 = (
        rho * a + xp.sqrt(1 - rho**2) * b for rho, a, b in ((first, a1, b1), (second, a2, b2))
    )
    return xp.stack([a1, b1, a2, b2, eta])


def log_odds(parameters: AnyArray, u: AnyArray, v: AnyArray, g: AnyArray) -> Any:
    xp, _ = libraries(parameters)
    a1, b1, a2, b2, eta = parameters

    def alone(a: AnyArray, b: AnyArray, dose: AnyArray) -> Any:
        return xp.where(dose > 0, a + xp.exp(b) * xp.log(xp.where(dose > 0, dose, 1)), ABSENT)

    return either_agent(alone(a1, b1, u), alone(a2, b2, v)) + eta * g


def build_curve(
    settings: Ewoc,
    endpoint: EwocEndpoint,
    amounts: list[tuple[float, float]],
    references: tuple[float, float],
) -> EwocCurve:
    """At these doses, and without history."""
    u, v = (np.array(amounts, float) / references).T
    priors = (
        endpoint.agent1_intercept,
        endpoint.agent1_log_slope,
        endpoint.agent2_intercept,
        endpoint.agent2_log_slope,
        endpoint.interaction,
    )
    return EwocCurve(
        mean=as_32_bit([float(prior.mean) for prior in priors]),
        sd=as_32_bit([float(prior.scale) for prior in priors]),
        correlation=as_32_bit(float(endpoint.correlation)),
        u=as_32_bit(u),
        v=as_32_bit(v),
        g=as_32_bit(u * v if settings.interaction_form == "linear" else 2 * u * v / (1 + u * v)),
    )
