"""A user's function of its parameters as a curve, and the check that a sampler can work with it."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.special import ndtri

from jtite_jax.arrays import AnyArray, as_32_bit, libraries
from jtite_jax.cache.programs import Program
from jtite_jax.errors import InputError
from jtite_jax.fields import dose_name
from jtite_jax.methods.functions import Arguments, Code, for_each, given_by_the_study, traced
from jtite_jax.models.curves import from_standard
from jtite_jax.models.joint import TINY
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.own import OwnEndpoint, OwnModel
from jtite_jax.study.study import Study, rules_of

_TRIED_POINTS = 1024
_WIDENING = 1.3  # the farthest then lie over four standard deviations out
_ROUNDING = 1e-5


@jax.tree_util.register_static
class Names(tuple[str, ...]):
    """They are no arrays of the curve."""


class OwnCurve(NamedTuple):
    code: Code
    names: Names  # of the parameters, and then of the other arguments
    mean: AnyArray  # [parameters]
    sd: AnyArray
    others: tuple[AnyArray, ...]
    mixture: None = None

    @property
    def dimension(self) -> int:
        return self.mean.shape[-1]

    @property
    def doses(self) -> int:
        return self.code.doses

    def parameters(self, z: AnyArray) -> Any:
        return from_standard(self.mean, self.sd, z)

    def arguments(self, parameters: AnyArray) -> tuple[Arguments, Arguments]:
        """Those that all points share, and those of each: [points]."""
        shared = dict(zip(self.names[self.dimension :], self.others, strict=True))
        return shared, dict(zip(self.names, parameters.reshape(self.dimension, -1), strict=False))

    def logit(self, parameters: AnyArray) -> Any:
        xp, _ = libraries(parameters)
        rate = xp.clip(for_each(self.code, *self.arguments(parameters)), TINY, 1 - 2.0**-23)
        return xp.log(rate / (1 - rate)).reshape(self.doses, *parameters.shape[1:])


def _slopes(curve: OwnCurve, parameters: Array) -> Array:
    """[parameters, points], as NUTS meets them."""
    return jax.grad(lambda values: curve.logit(values).sum())(parameters)


_SLOPES = Program(_slopes, seldom_run=True)


def _check(curve: OwnCurve, grid: Grid, title: str) -> None:
    """On points from all over the prior."""
    quantiles = np.tile(
        ndtri((np.arange(_TRIED_POINTS) + 0.5) / _TRIED_POINTS), (curve.dimension, 1)
    )
    parameters = as_32_bit(
        curve.parameters(_WIDENING * np.random.default_rng(0).permuted(quantiles, axis=1))
    )

    def at(point: int) -> str:
        return ", ".join(
            f"{n} = {v:.3g}" for n, v in zip(curve.names, parameters[:, point], strict=False)
        )

    rates = for_each(curve.code, *curve.arguments(parameters))
    if (is_wrong := ~(abs(rates - 0.5) <= 0.5 + _ROUNDING)).any():
        dose, point = np.argwhere(is_wrong)[0]
        value = "NaN" if np.isnan(rates[dose, point]) else f"{rates[dose, point]:.3g}"
        raise InputError(
            f"{title} gives {value} at {dose_name(grid.doses[dose])} for {at(point)}. Return a "
            "probability for any real parameters: pass one that must be positive through jnp.exp, "
            "and log odds through jax.nn.sigmoid. Check the values of the design's own keys too."
        )
    if not (is_finite := np.isfinite(_SLOPES.fetch(curve, parameters)).all(0)).all():
        point = int(is_finite.argmin())
        raise InputError(
            f"{title} has a gradient that is NaN or infinite for {at(point)}, and NUTS needs it. Keep "
            "0 out of each logarithm, root and power, even in the unused branch of a jnp.where, and "
            "use jax.nn.sigmoid in place of a ratio of exponentials."
        )


def build_curves(study: Study, name: str) -> tuple[OwnCurve, ...]:
    settings, grid = study.designs[name], study.grid
    assert isinstance(settings, OwnModel)
    function, prior, _ = settings.registration
    parameters = tuple(prior or ())

    def curve(kind: str, endpoint: OwnEndpoint) -> OwnCurve:
        values, title = settings.values(endpoint), f"designs.{name}: its model of {kind}"
        priors = [values.pop(parameter) for parameter in parameters]
        given = given_by_the_study(settings, rules_of(study, name), grid, values)
        example = given | dict.fromkeys(parameters, np.float32(0))
        code = traced(function, example, grid, title, slopes=parameters)
        others = [argument for argument in code.names if argument not in parameters]
        built = OwnCurve(
            code=code,
            names=Names((*parameters, *others)),
            mean=as_32_bit([float(normal.mean) for normal in priors]),
            sd=as_32_bit([float(normal.scale) for normal in priors]),
            others=tuple(given[argument] for argument in others),
        )
        _check(built, grid, title)
        return built

    return tuple(curve(*endpoint) for endpoint in settings.endpoints.items())
