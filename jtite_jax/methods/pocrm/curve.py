"""POCRM's curve along an ordering."""

from typing import Any, NamedTuple

from jtite_jax.arrays import AnyArray, as_32_bit, column, libraries
from jtite_jax.models.curves import from_standard
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.pocrm import Pocrm


class PocrmCurve(NamedTuple):
    """logit π = β0 + β1·x along the ranks of an ordering."""

    mean: AnyArray  # [2]: β0, ln β1
    sd: AnyArray  # [2]
    skeleton: AnyArray  # [doses]
    mixture: None = None

    @property
    def dimension(self) -> int:
        return 2

    @property
    def doses(self) -> int:
        return self.skeleton.shape[-1]

    def parameters(self, z: AnyArray) -> Any:
        """β0 and β1."""
        xp, _ = libraries(z)
        intercept, log_slope = from_standard(self.mean, self.sd, z)
        return xp.stack([intercept, xp.exp(log_slope)])

    def logit(self, parameters: AnyArray) -> Any:
        intercept, slope = parameters
        return intercept + slope * column(self.skeleton, parameters)


def build_curves(settings: Pocrm, grid: Grid) -> tuple[PocrmCurve, ...]:
    return tuple(
        PocrmCurve(
            mean=as_32_bit([float(endpoint.intercept.mean), endpoint.log_slope.mean]),
            sd=as_32_bit([float(endpoint.intercept.scale), endpoint.log_slope.scale]),
            skeleton=as_32_bit(endpoint.skeleton_values(grid.size)),
        )
        for endpoint in settings.endpoints.values()
    )
