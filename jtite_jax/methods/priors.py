"""What a design's priors imply at every dose before any data, and whether that is absurd."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jtite_jax.inference.bank import sobol_normal
from jtite_jax.methods.build import build_curves
from jtite_jax.models.curves import Curve
from jtite_jax.runtime.devices import configure_jax
from jtite_jax.study.designs import Boin12, Pocrm
from jtite_jax.study.fields import dose_name
from jtite_jax.study.orderings import ranks
from jtite_jax.study.study import Study, rules_of

_POINTS = 2**14
IMPLAUSIBLE = 0.05


class Belief(NamedTuple):
    """One endpoint; each is [doses]."""

    median: np.ndarray
    lower: np.ndarray  # of the central 95% interval
    upper: np.ndarray
    passes: np.ndarray  # P(safe), or P(active)


@jax.jit
def _probabilities(curve: Curve, z: Array) -> Array:
    return jax.nn.sigmoid(curve.logit(curve.parameters(z)))


def prior_beliefs(study: Study, name: str) -> dict[str, Belief]:
    """By endpoint. POCRM's are under the ordering that it starts with."""
    configure_jax()
    design, rules, grid = study.designs[name], rules_of(study, name), study.grid
    if isinstance(design, Boin12):
        draws = [np.tile((np.arange(_POINTS) + 0.5) / _POINTS, (grid.size, 1))] * 2
    else:
        curves = build_curves(design, grid)
        draws = [
            np.asarray(_probabilities(c, sobol_normal(len(c.mean), _POINTS, 0))) for c in curves
        ]
    beliefs = {}
    for endpoint, values in zip(("toxicity", "activity"), draws, strict=False):
        if isinstance(design, Pocrm):
            settings = getattr(design, endpoint)
            first = np.argmax(settings.ordering_masses or [1])
            values = values[ranks(grid, design.orderings_of(settings, grid))[first]]
        passes = (
            values < rules.toxicity_limit
            if endpoint == "toxicity"
            else values > rules.activity_limit
        )
        quantiles = np.quantile(values, [0.5, 0.025, 0.975], axis=1)
        beliefs[endpoint] = Belief._make([*quantiles, passes.mean(1)])
    return beliefs


def study_concerns(study: Study, designs: list[str], scenarios: list[str]) -> Iterator[str]:
    grid = study.grid
    start = grid.starting_dose
    advice = "The paper's priors suit its own grids: set or calibrate a prior for these doses."
    for name in designs:
        if isinstance(study.designs[name], Boin12):
            continue
        beliefs = prior_beliefs(study, name)
        p_safe = beliefs["toxicity"].passes
        if p_safe[grid.index(start)] < IMPLAUSIBLE:
            yield (
                f"designs.{name}.toxicity: the prior gives P(safe) = {p_safe[grid.index(start)]:.3f} "
                f"at the starting dose {dose_name(start)}. {advice}"
            )
        if p_safe.min() > 1 - IMPLAUSIBLE / 5:
            yield f"designs.{name}.toxicity: the prior is all but certain that every dose is safe. {advice}"
        if "activity" in beliefs and beliefs["activity"].passes.max() < IMPLAUSIBLE:
            yield f"designs.{name}.activity: the prior all but rules out activity at every dose. {advice}"
    for name in scenarios:
        if not grid.is_monotone(study.scenarios[name].toxicity):
            yield f"scenarios.{name}.toxicity: falls somewhere as a dose rises, which the designs rule out"
