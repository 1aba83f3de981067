"""The hierarchy over earlier trials, and what it predicts for a new one.

Its coordinates are all standard normal under the prior: five for the means, five for the
between-trial standard deviations, two for their correlations, and five for each trial.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.special import expit

from jtite_jax.arrays import AnyArray, as_32_bit, column, libraries
from jtite_jax.cache.programs import Program
from jtite_jax.inference import careful, convergence
from jtite_jax.inference.adaptive import Location
from jtite_jax.inference.chains import Chain, ChainSettings, run_chain
from jtite_jax.methods.ewoc.curve import EwocCurve, correlated, log_odds
from jtite_jax.models.curves import Mixture, prior_rates
from jtite_jax.models.mixtures import fit_mixture
from jtite_jax.study.methods import ewoc
from jtite_jax.study.methods.ewoc import EarlierCohort
from jtite_jax.waiting import side_by_side

SETTINGS = ChainSettings(warmup=400, draws=15_000, max_doublings=6, target_acceptance=0.95)
MIN_EFFECTIVE_SIZE, MAX_MIXTURE_ERROR = 4000, 0.015
_SHARED = 12  # coordinates before those of the trials


class Hierarchy(NamedTuple):
    curve: EwocCurve  # at the doses of the rows
    between: Array  # [5]: medians of the between-trial standard deviations
    in_trial: Array  # [trials, rows]
    patients: Array  # [rows]
    dlts: Array

    def trial_parameters(self, shared: AnyArray, deviations: AnyArray) -> Any:
        """[5, ...], from the shared coordinates [12, ...] and a trial's own [5, ...]."""
        xp, special = libraries(shared)
        means, spreads, correlations = xp.split(shared, [5, 10])
        first, second = 0.999999 * (2 * special.ndtr(correlations) - 1)  # uniform on (−1, 1)
        between = column(self.between, shared) * xp.exp(ewoc.BETWEEN_LOG_SD * spreads)
        return self.curve.parameters(means) + between * correlated(deviations, first, second)

    def log_density(self, z: Array) -> Array:
        by_trial = self.trial_parameters(z[:_SHARED, None], z[_SHARED:].reshape(5, -1))
        by_row = (by_trial[:, :, None] * self.in_trial).sum(1)
        logit = log_odds(by_row, self.curve.u, self.curve.v, self.curve.g)
        likelihood = self.dlts * logit - self.patients * jax.nn.softplus(logit)
        return likelihood.sum() - 0.5 * (z**2).sum()


def _chain(hierarchy: Hierarchy, around: Location, seed: Array) -> Chain:
    return run_chain(hierarchy.log_density, around, seed, SETTINGS)


_CHAIN = Program(_chain)


def fit_history(
    earlier: EwocCurve,
    rows: tuple[EarlierCohort, ...],
    heterogeneity: str,
    new: EwocCurve,
    limits: tuple[float, float],
) -> tuple[Mixture, dict[str, Any]]:
    """The predictive distribution of the `new` trial's coordinates, and the checks of that fit."""
    trials = sorted({row.trial for row in rows})
    medians = [ewoc.BETWEEN_INTERCEPTS, ewoc.BETWEEN_LOG_SLOPES] * 2 + [ewoc.BETWEEN_INTERACTIONS]
    hierarchy = Hierarchy(
        curve=earlier,
        between=as_32_bit(ewoc.HETEROGENEITY[heterogeneity] * np.array(medians)),
        in_trial=as_32_bit([[float(row.trial == trial) for row in rows] for trial in trials]),
        patients=as_32_bit([float(row.patients) for row in rows]),
        dlts=as_32_bit([float(row.dlts) for row in rows]),
    )
    size = _SHARED + 5 * len(trials)
    seeds = np.arange(2 * careful.CHAINS + 2, dtype=np.uint32).reshape(-1, 2)
    # A pilot chain tells the others where the posterior lies.
    pilot = _CHAIN.fetch(
        hierarchy, Location(as_32_bit(np.zeros(size)), as_32_bit(np.eye(size))), seeds[0]
    ).z
    scale = np.linalg.cholesky(np.cov(pilot.T) + 1e-8 * np.eye(size))
    around = Location(mean=pilot.mean(0), scale=as_32_bit(scale))
    runs = side_by_side(partial(_CHAIN.fetch, hierarchy, around), list(seeds[1:]))
    z = np.stack([run.z for run in runs])
    shared = np.concatenate(z).T[:_SHARED].astype(float)
    predicted = hierarchy.trial_parameters(
        shared, np.random.default_rng(0).standard_normal((5, shared.shape[1]))
    )
    # `parameters` is affine, so its values at 0 and at the unit vectors give its inverse.
    origin = new.parameters(np.zeros((5, 1)))
    mixture = fit_mixture(np.linalg.solve(new.parameters(np.eye(5)) - origin, predicted - origin))

    drawn, fitted = expit(new.logit(predicted)), prior_rates(new._replace(mixture=mixture), 2**16)
    error = max(abs((drawn < limit).mean(1) - (fitted < limit).mean(1)).max() for limit in limits)
    diagnostics = {
        "r_hat": convergence.r_hat(z),
        "effective_size": convergence.effective_size(z),
        "divergences": sum(int(run.divergences) for run in runs),
        "mixture_error": float(error),
    }
    reliable = (
        diagnostics["r_hat"] < careful.MAX_R_HAT
        and diagnostics["effective_size"] > MIN_EFFECTIVE_SIZE
        and diagnostics["divergences"] <= careful.MAX_DIVERGENT_SHARE * shared.shape[1]
        and error < MAX_MIXTURE_ERROR
    )
    return mixture, diagnostics | {"reliable": bool(reliable)}
