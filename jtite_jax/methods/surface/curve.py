"""A surface that rises with each agent, in uneven steps, from somewhere around the limit."""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from jtite_jax.arrays import AnyArray, as_32_bit, column, libraries
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.surface import Surface, SurfaceEndpoint
from jtite_jax.study.settings import Rules

_CERTAIN = 40.0  # log odds of the share of an agent when the other has one dose


class SurfaceCurve(NamedTuple):
    """The coordinates are agent 1's steps, agent 2's, and those of share, synergy, width and level."""

    step_sd1: AnyArray  # [rows − 1]
    step_sd2: AnyArray  # [columns − 1]
    mean: AnyArray  # [3]: of the logit of agent 1's share, of ln synergy and of ln width
    sd: AnyArray  # [3]
    centre: AnyArray  # log odds halfway up the rise
    spread: AnyArray
    mixture: None = None

    @property
    def dimension(self) -> int:
        return self.step_sd1.shape[-1] + self.step_sd2.shape[-1] + 4

    @property
    def doses(self) -> int:
        return (self.step_sd1.shape[-1] + 1) * (self.step_sd2.shape[-1] + 1)

    def parameters(self, z: AnyArray) -> Any:
        return z

    def logit(self, parameters: AnyArray) -> Any:
        xp, special = libraries(parameters)
        first, second = len(self.step_sd1), len(self.step_sd2)
        steps1, steps2, shape, level = xp.split(
            parameters, [first, first + second, first + second + 3]
        )
        share, synergy, width = column(self.mean, shape) + column(self.sd, shape) * shape
        share, synergy, width = special.expit(share), xp.exp(synergy), xp.exp(width)

        def climb(sd: AnyArray, z: AnyArray) -> Any:
            """[levels, ...], from 0 at the lowest to 1 at the highest."""
            heights = list(accumulate(xp.exp(column(sd, z) * z), initial=xp.zeros_like(share)))
            return xp.stack(heights) / (heights[-1] if len(sd) else 1)

        # [columns, rows, ...], which flattens to column order.
        a, b = climb(self.step_sd1, steps1)[None], climb(self.step_sd2, steps2)[:, None]
        rise = (share * a + (1 - share) * b + synergy * a * b) / (1 + synergy)
        # A steeper surface may cross the limit anywhere on the grid, so its level is less certain.
        height = xp.sqrt(self.spread**2 + width**2 / 12) * level[0]
        return (self.centre + width * (rise - 0.5) + height).reshape(
            self.doses, *parameters.shape[1:]
        )


def build_curves(settings: Surface, grid: Grid, rules: Rules) -> tuple[SurfaceCurve, ...]:
    steps1, steps2 = (levels - 1 for levels in grid.shape)
    share = (
        0.5 * np.log(steps1 / steps2) if steps1 and steps2 else _CERTAIN * np.sign(steps1 - steps2)
    )

    def curve(endpoint: SurfaceEndpoint, limit: float) -> SurfaceCurve:
        return SurfaceCurve(
            step_sd1=as_32_bit(np.full(steps1, float(endpoint.step_sd))),
            step_sd2=as_32_bit(np.full(steps2, float(endpoint.step_sd))),
            mean=as_32_bit([float(share), endpoint.log_synergy.mean, endpoint.log_width.mean]),
            sd=as_32_bit(
                [float(endpoint.share_sd), endpoint.log_synergy.scale, endpoint.log_width.scale]
            ),
            centre=as_32_bit(logit(limit) + endpoint.level),
            spread=as_32_bit(float(endpoint.spread)),
        )

    return curve(settings.toxicity, rules.toxicity_limit), curve(
        settings.activity, rules.activity_limit
    )
