"""What a dose-response curve with its prior must offer. Each method has its own.

A curve is a record of arrays, and works on NumPy's and JAX's alike. Its coordinates `z` are
standard normal under the prior, so that every sampler works on one scale. Coordinates run along
the first axis, and doses along the first axis of a result; any further axes hold points.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from jtite_jax.arrays import AnyArray, column, libraries

ABSENT = -60.0  # log odds of an event from an agent that is not given


class Mixture(NamedTuple):
    """A prior of the coordinates that has learnt from other data: a mixture of normals."""

    log_weight: AnyArray  # [components]
    mean: AnyArray  # [components, dimension]
    scale: AnyArray  # [components, dimension, dimension]: Cholesky factors of the covariances
    whitening: AnyArray  # their inverses

    def component_densities(self, z: AnyArray) -> Any:
        """Each component's weighted log density, up to a constant: [components, points]."""
        xp, _ = libraries(z)
        centred = z.reshape(len(z), -1) - self.mean[:, :, None]
        standard = (self.whitening[..., None] * centred[:, None]).sum(2)
        volume = xp.log(xp.diagonal(self.scale, axis1=1, axis2=2)).sum(1)
        return (self.log_weight - volume)[:, None] - 0.5 * (standard**2).sum(1)

    def log_density(self, z: AnyArray) -> Any:
        return libraries(z)[1].logsumexp(self.component_densities(z), axis=0).reshape(z.shape[1:])

    def transport(self, normal: np.ndarray) -> np.ndarray:
        """Standard normal points [dimension, points], shared out among the components in runs."""
        places = (np.arange(normal.shape[1]) + 0.5) / normal.shape[1]
        part = np.searchsorted(np.cumsum(np.exp(self.log_weight))[:-1], places)
        return np.asarray(self.mean[part].T + np.einsum("pij,jp->ip", self.scale[part], normal))


class Curve(Protocol):
    @property
    def dimension(self) -> int: ...

    @property
    def doses(self) -> int: ...

    @property
    def mixture(self) -> Mixture | None:
        """The prior of the coordinates, where it is not standard normal."""

    def parameters(self, z: AnyArray) -> Any:
        """On their natural scale, whose posterior means give the `plug_in` estimate."""

    def logit(self, parameters: AnyArray) -> Any: ...


def from_standard(mean: AnyArray, sd: AnyArray, z: AnyArray) -> Any:
    return column(mean, z) + column(sd, z) * z


def either_agent(first: AnyArray, second: AnyArray) -> Any:
    """The log odds of an event from either of two independent agents, from theirs."""
    xp, _ = libraries(first)
    # The odds, o1 + o2 + o1·o2, overflow float32 inside a prior's range.
    top = xp.maximum(xp.maximum(first, second), first + second)
    return top + xp.log(xp.exp(first - top) + xp.exp(second - top) + xp.exp(first + second - top))


def log_prior(curve: Curve, z: AnyArray) -> Any:
    return -0.5 * (z**2).sum(0) if curve.mixture is None else curve.mixture.log_density(z)


def prior_coordinates(curve: Curve, normal: np.ndarray) -> np.ndarray:
    return normal if curve.mixture is None else curve.mixture.transport(normal)


def prior_rates(curve: Curve, points: int = 2**14) -> np.ndarray:
    """[doses, points] under the prior, from an additive recurrence, which fills space evenly."""
    primes = [n for n in range(2, 200) if all(n % k for k in range(2, n))][: curve.dimension]
    uniform = np.outer(np.sqrt(primes), np.arange(1, points + 1)) % 1
    z = prior_coordinates(curve, special.ndtri(uniform))
    return np.asarray(special.expit(curve.logit(curve.parameters(z))))


def rates_by_endpoint(curves: Sequence[Curve]) -> dict[str, np.ndarray]:
    """`prior_rates` of toxicity, and of activity if it has a curve."""
    return dict(zip(("toxicity", "activity"), map(prior_rates, curves), strict=False))
