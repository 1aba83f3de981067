"""3+3 is built as a user's rule is."""

from jtite_jax.methods.by_rule.design import EFFORT as EFFORT
from jtite_jax.methods.by_rule.design import build as build
