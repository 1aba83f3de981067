"""The weighted (TITE) likelihood of each endpoint, and the Gumbel link that joins two."""

from functools import cache, reduce
from operator import mul
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jtite_jax.arrays import AnyArray, as_32_bit, column, libraries, sigmoid
from jtite_jax.models.curves import Curve, log_prior
from jtite_jax.models.trees import map_rows
from jtite_jax.patients.follow_up import Outcomes

# Below this a probability is as good as impossible, and its logarithm and gradient stay finite.
TINY = 1e-30


class Association(NamedTuple):
    """A discrete prior for ρ = tanh(ψ/2): summing over it integrates ψ out."""

    rho: Array  # [nodes]
    log_mass: Array  # [nodes]


class Scorer(Protocol):
    def __call__(self, toxicity: AnyArray, activity: AnyArray) -> Any:
        """Events [count, ...] whose posterior probabilities are wanted, from curves [doses, ...].

        The two broadcast, and are NumPy's or JAX's. A model with a scorer has no link.
        """


class Model(NamedTuple):
    """Toxicity and activity curves, with or without the link; or a toxicity curve alone."""

    curves: tuple[Curve, ...]
    association: Association | None = None
    scorer: Scorer | None = None

    @property
    def dimension(self) -> int:
        return sum(curve.dimension for curve in self.curves)

    @property
    def doses(self) -> int:
        return self.curves[0].doses

    def parameters(self, z: Array) -> list[Array]:
        parts = jnp.split(z, len(self.curves))
        return [curve.parameters(part) for curve, part in zip(self.curves, parts, strict=True)]

    def logits(self, z: Array) -> list[Array]:
        pairs = zip(self.curves, self.parameters(z), strict=True)
        return [curve.logit(parameters) for curve, parameters in pairs]


@cache
def gauss_association(mean: float, sd: float, nodes: int) -> Association:
    """The Gauss rule for ρ when ψ is normal, by Lanczos iteration on a fine grid."""
    z = np.linspace(-8, 8, 20001)
    rho = np.tanh((mean + sd * z) / 2)
    basis = np.exp(-(z**2) / 4)[None]
    basis /= np.linalg.norm(basis)
    for _ in range(nodes - 1):
        following = rho * basis[-1]
        basis = np.linalg.qr(np.vstack([basis, following]).T)[0].T
    points, vectors = np.linalg.eigh((basis * rho) @ basis.T)
    return Association(rho=as_32_bit(points), log_mass=as_32_bit(np.log(vectors[0] ** 2 + TINY)))


def no_event(weight: Any, complement: Any) -> Any:
    """1 − w·π from 1 − π, a form that keeps its precision where π is close to 1."""
    return 1 - weight + weight * complement


def residuals(outcomes: Outcomes, probability: Array, complement: Array) -> tuple[Array, Array]:
    """Each patient's likelihood, and y − w·π, from π and 1 − π on the curve."""
    xp, doses = libraries(probability)[0], len(probability)
    # One product picks π for an event and 1 − π otherwise; unlike a gather it has a cheap gradient.
    row = outcomes.level + doses * ~outcomes.event
    pick = (row[:, None] == np.arange(2 * doses)).astype(xp.float32)
    picked = pick @ xp.concatenate([probability, complement])
    likelihood = no_event(column(outcomes.weight, picked), picked)
    sign = column(1 - 2 * outcomes.event.astype(xp.float32), picked)
    return likelihood, sign * (likelihood - 1)


def sum_of_logs(factors: Array, group: int, patients: Array | None = None) -> Any:
    """Σ log over the first axis, with one logarithm for each product of `group` factors.

    Or with each factor standing for so many `patients`.
    """
    xp, _ = libraries(factors)
    if patients is not None:
        return xp.tensordot(patients, xp.log(xp.maximum(factors, TINY)), 1)
    if spare := -len(factors) % group:
        factors = xp.concatenate([factors, xp.ones((spare, *factors.shape[1:]), xp.float32)])
    return xp.log(xp.maximum(reduce(mul, xp.split(factors, group)), TINY)).sum(0)


def log_link(association: Association, residual_product: Array, patients: Array | None) -> Any:
    """log E Π(1 + ρ·r_T·r_A) over the prior of ρ; patients run along the first axis."""
    xp, special = libraries(residual_product)
    given = map_rows(
        lambda rho: sum_of_logs(1 + rho * residual_product, 4, patients),
        xp.asarray(association.rho),
    )
    return special.logsumexp(given + column(association.log_mass, given), axis=0)


def log_link_at(model: Model, data: tuple[Outcomes, ...], rates: Array) -> Any:
    """[points], from π as [endpoints, doses, points]."""
    assert model.association is not None
    toxicity, activity = (residuals(o, p, 1 - p)[1] for o, p in zip(data, rates, strict=True))
    return log_link(model.association, toxicity * activity, data[0].patients)


def log_density(model: Model, data: tuple[Outcomes, ...], z: Array) -> Array:
    """The log posterior of the standard coordinates [dimension, ...], up to a constant."""
    likelihood = product = jnp.float32(1)
    for logit, outcomes in zip(model.logits(z), data, strict=True):
        alone, residual = residuals(outcomes, sigmoid(logit), sigmoid(-logit))
        likelihood, product = likelihood * alone, product * residual
    link = 0 if model.association is None else log_link(model.association, product, None)
    parts = zip(model.curves, jnp.split(z, len(model.curves)), strict=True)
    return sum_of_logs(likelihood, 1) + link + sum(log_prior(curve, part) for curve, part in parts)
