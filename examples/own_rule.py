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
    stays = (y / n <= upper) | ((y - 1) / n < lower)
    wanted = level1[current] + jnp.where(y / n < lower, 1, jnp.where(stays, 0, -1))
    # If the wanted dose is not allowed, the nearest below it is next; under the lowest, the lowest.
    return jnp.where(level1 <= jnp.maximum(wanted, 1), level1, -jnp.inf)


jt.register("i3+3", rule=i3_plus_3)
