"""A study's curves, with what its history has taught."""

from typing import Any, NamedTuple

import numpy as np

from jtite_jax.cache.store import remembered
from jtite_jax.methods.ewoc.curve import EwocCurve, build_curve
from jtite_jax.models.curves import Mixture
from jtite_jax.models.mixtures import mixture_of
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.ewoc import Ewoc
from jtite_jax.study.settings import Rules


class Lesson(NamedTuple):
    mixture: Mixture  # the new trial's predictive distribution
    diagnostics: dict[str, Any]


def plain_curves(settings: Ewoc, grid: Grid) -> tuple[EwocCurve, ...]:
    amounts, references = [grid.amounts(dose) for dose in grid.doses], settings.references(grid)
    return tuple(
        build_curve(settings, endpoint, amounts, references)
        for endpoint in settings.endpoints.values()
    )


def _learn(*arguments: Any) -> Lesson:
    from jtite_jax.methods.ewoc.history import fit_history  # with JAX, which a stored lesson spares

    return Lesson(*fit_history(*arguments))


def lesson(settings: Ewoc, grid: Grid, rules: Rules) -> Lesson:
    """Worked out once for a study, and kept on disk."""
    rows = settings.history
    earlier = build_curve(
        settings, settings.toxicity, [row.doses for row in rows], settings.references(grid)
    )
    return remembered(
        _learn,
        earlier,
        rows,
        settings.heterogeneity,
        plain_curves(settings, grid)[0],
        settings.target_rates(rules),
    )


def build_curves(settings: Ewoc, grid: Grid, rules: Rules) -> tuple[EwocCurve, ...]:
    toxicity, *others = plain_curves(settings, grid)
    if not settings.history:
        return toxicity, *others
    learnt, robust = lesson(settings, grid, rules).mixture, settings.robust_weight
    # The last component is the prior without history, which is standard normal.
    weight = np.append((1 - robust) * np.exp(learnt.log_weight), robust)
    mean, scale = np.vstack([learnt.mean, np.zeros(5)]), np.vstack([learnt.scale, np.eye(5)[None]])
    # Activity has that one alone; the samplers need both endpoints in one shape.
    unlearnt = mixture_of(np.arange(len(weight)) == len(weight) - 1, mean, scale)
    return toxicity._replace(mixture=mixture_of(weight, mean, scale)), *(
        curve._replace(mixture=unlearnt) for curve in others
    )
