"""A model of one's own: the time-to-event continual reassessment method for one agent.

jtite simulate examples/own_designs.toml --plugin examples/own_model.py --plugin examples/own_rule.py
"""

import jax.numpy as jnp
from jax import Array

import jtite_jax as jt


def crm(beta: Array, skeleton: Array) -> Array:
    """The probability at each dose is its skeleton's value to the power exp(beta)."""
    return skeleton ** jnp.exp(beta)


# `beta` has a prior, so it is a parameter. `skeleton` has none, so it is a key of the study.
jt.register("crm", model=crm, prior={"beta": {"mean": 0, "variance": 1.34}})
