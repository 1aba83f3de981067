"""A rule of one's own: the i3+3 design of Liu, Wang and Ji (2020), for one agent."""

import jax.numpy as jnp
from jax import Array

import jtite_jax as jt


def i3_plus_3(
    patients: Array, dlts: Array, current: tuple[Array], level1: Array, target_interval: Array
) -> Array:
    """With y DLTs in n patients at the current dose, go up if y/n is below the target interval, and
    stay if it is inside. Above it, stay if (y − 1)/n is below the interval, and otherwise go down.
    """
    n, y = jnp.maximum(patients[current], 1), dlts[current]
    lower, upper = target_interval
    goes_up, stays = y / n < lower, (y / n <= upper) | ((y - 1) / n < lower)
    # The nearest dose in the wanted direction scores most, since the next level may not be allowed.
    steps = level1 - level1[current]
    above, here = jnp.where(goes_up, 1 / steps, -jnp.inf), jnp.where(stays, 0, -len(level1))
    return jnp.where(steps > 0, above, jnp.where(steps == 0, here, steps))


jt.register("i3+3", rule=i3_plus_3)
