"""From a study's settings to the arrays that a design runs on."""

from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr

from jtite_jax.inference import adaptive, importance
from jtite_jax.inference.bank import Bank, build_bank
from jtite_jax.inference.importance import ImportanceSampler
from jtite_jax.inference.nuts import NutsSampler, NutsSettings
from jtite_jax.inference.orderings import OrderingModel, ordering_model
from jtite_jax.inference.posterior import Sampler
from jtite_jax.methods.boin12.design import MOVES, Boin12Design
from jtite_jax.methods.model_based import ModelDesign
from jtite_jax.models.curves import BlrmCurve, Curve, PocrmCurve
from jtite_jax.models.joint import Model, gauss_association
from jtite_jax.study.designs import Blrm, BlrmEndpoint, Boin12, Pocrm, PocrmEndpoint
from jtite_jax.study.fields import Normal
from jtite_jax.study.grid import Grid
from jtite_jax.study.orderings import ranks
from jtite_jax.study.study import Study, rules_of
from jtite_jax.trial.rules import array32, build_protocol

Design = ModelDesign | Boin12Design

BANK_SIZES = {"pocrm": (768, 2**15), "blrm": (3072, 2**17)}  # points, and the pool behind them
PATIENTS_PER_POCRM_BANK = 90
NUTS_SETTINGS = {
    "pocrm": NutsSettings(warmup=50, draws=1000, max_doublings=3, target_acceptance=0.8),
    "blrm": NutsSettings(warmup=50, draws=1500, max_doublings=3, target_acceptance=0.85),
}
# Nodes for ρ. Its prior sits almost wholly at ±1, so two serve in the hot loops.
FAST_NODES, CAREFUL_NODES = 2, 6


def sampler_settings(sampler: str) -> dict[str, Any]:
    """For the record of a run."""
    if sampler == "nuts":
        return {method: settings._asdict() for method, settings in NUTS_SETTINGS.items()}
    banks = {
        method: {"points": points, "pool": pool} for method, (points, pool) in BANK_SIZES.items()
    }
    return banks | {
        "patients_per_pocrm_bank": PATIENTS_PER_POCRM_BANK,
        "min_effective_points": importance.MIN_EFFECTIVE_POINTS,
        "min_effective_pool": importance.MIN_EFFECTIVE_POOL,
        "refit_points": adaptive.REFIT_POINTS,
    }


def build_design(
    study: Study,
    name: str,
    sampler: str,
    places: int | None = None,
    bank_seed: int = 0,
    careful: bool = False,
) -> Design:
    """`careful` gives NUTS the finer rule for ρ, as a real decision deserves."""
    settings, rules, grid = study.designs[name], rules_of(study, name), study.grid
    protocol = build_protocol(study, name, places)
    if isinstance(settings, Boin12):
        levels = np.array(grid.doses)
        steps = (levels[None] - levels[:, None])[:, :, None]
        values = (
            [float(score) for score in settings.scores.model_dump().values()],
            settings.boundaries(rules.toxicity_limit),
            settings.benchmark(rules.toxicity_limit, rules.activity_limit),
            rules.activity_limit,
            [(steps == np.array(moves)).all(3).any(2) for moves in MOVES],
        )
        return Boin12Design(protocol, *map(array32, values))

    endpoints = _endpoints(settings)
    stopping_limit = rules.stopping_limit or rules.toxicity_limit
    limits = [(rules.toxicity_limit, stopping_limit), (rules.activity_limit,) * 2][: len(endpoints)]
    scaled = _scaled_doses(settings, grid)
    curves = build_curves(settings, grid)
    psi = settings.association
    fast, fine = (gauss_association(psi.mean, psi.scale, n) for n in (FAST_NODES, CAREFUL_NODES))
    fitter: Sampler
    if sampler == "nuts":
        fitter = NutsSampler(
            Model(curves, fine if careful else fast),
            array32(limits),
            NUTS_SETTINGS[settings.method],
        )
    else:
        banks = tuple(
            _bank(endpoint, scaled, limit, _bank_size(settings, study), bank_seed)
            for endpoint, limit in zip(endpoints, limits, strict=True)
        )
        fitter = ImportanceSampler(Model(curves, fine), array32(limits), banks, fast)
    orderings: tuple[OrderingModel, ...] = ()
    if isinstance(settings, Pocrm):
        patients = places or study.trial.max_patients
        orderings = tuple(
            _ordering_model(settings, endpoint, grid, patients) for endpoint in endpoints
        )
    averages = isinstance(settings, Pocrm) and settings.average_orderings
    return ModelDesign(
        protocol, fitter, orderings, array32(settings.estimator == "plug_in"), averages
    )


def _endpoints(settings: Pocrm | Blrm) -> list[Any]:
    return [settings.toxicity] if settings.toxicity_only else [settings.toxicity, settings.activity]


def build_curves(settings: Pocrm | Blrm, grid: Grid) -> tuple[Curve, ...]:
    return tuple(
        _curve(endpoint, _scaled_doses(settings, grid)) for endpoint in _endpoints(settings)
    )


ScaledDoses = tuple[tuple[float, float], ...]


def _scaled_doses(settings: Pocrm | Blrm, grid: Grid) -> ScaledDoses:
    """Each dose over the reference dose, which makes BLRM free of units. POCRM uses only the count."""
    if isinstance(settings, Pocrm):
        return ((1.0, 1.0),) * grid.size
    first, second = settings.reference_doses or grid.amounts((1, 1))
    return tuple((u / first, v / second) for u, v in map(grid.amounts, grid.doses))


def _moments(*priors: Normal) -> tuple[Any, Any]:
    means, scales = array32([(prior.mean, prior.scale) for prior in priors]).T
    return jnp.asarray(means), jnp.asarray(scales)


def _curve(endpoint: PocrmEndpoint | BlrmEndpoint, scaled: ScaledDoses) -> Curve:
    if isinstance(endpoint, PocrmEndpoint):
        skeleton = array32(endpoint.skeleton_values(len(scaled)))
        return PocrmCurve(*_moments(endpoint.intercept, endpoint.log_slope), skeleton)
    eta = endpoint.interaction
    agent1 = endpoint.agent1_intercept, endpoint.agent1_log_slope
    agent2 = endpoint.agent2_intercept, endpoint.agent2_log_slope
    mass = array32(ndtr((eta.mean - endpoint.interaction_above) / eta.scale))
    return BlrmCurve(*_moments(*agent1, *agent2, eta), mass, *array32(scaled).T)


def _bank_size(settings: Pocrm | Blrm, study: Study) -> tuple[int, int]:
    """POCRM's two-parameter posterior covers fewer cells as patients accrue, so it gets more."""
    points, pool = BANK_SIZES[settings.method]
    if isinstance(settings, Blrm):
        return points, pool
    times = max(round(study.trial.max_patients / PATIENTS_PER_POCRM_BANK), 1)
    return points * times, pool << (times - 1).bit_length()


@lru_cache(maxsize=128)  # calibration meets the same prior again and again
def _bank(
    endpoint: PocrmEndpoint | BlrmEndpoint,
    scaled: ScaledDoses,
    limits: tuple[float, ...],
    sizes: tuple[int, int],
    seed: int,
) -> Bank:
    return build_bank(_curve(endpoint, scaled), array32(limits), *sizes, seed)


def _ordering_model(
    settings: Pocrm, endpoint: PocrmEndpoint, grid: Grid, patients: int
) -> OrderingModel:
    orderings = settings.orderings_of(endpoint, grid)
    masses = np.array(endpoint.ordering_masses or np.ones(len(orderings)))
    skeleton = np.array(endpoint.skeleton_values(grid.size))
    return ordering_model(
        ranks(grid, orderings), masses / masses.sum(), skeleton, endpoint.power_sd, patients
    )
