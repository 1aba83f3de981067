"""With windows of 1 and 3 cycles, each method's estimates against a calculation from its formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit, softmax

import jtite_jax as jt
import peer_models
from listings import EVERY
from peer_models import DOSES, U, V
from reference import GRID

DRAWS, NOW = 200_000, 4.5
# Dose, and in cycles the start, the time to a DLT and that to a response.
PATIENTS = [
    ((2, 2), 0, np.inf, 2.5),
    ((2, 2), 0, np.inf, np.inf),
    ((2, 2), 0.25, 0.5, 1.75),
    ((1, 3), 1.5, np.inf, 0.75),
    ((1, 3), 1.75, np.inf, np.inf),
    ((1, 3), 2, np.inf, np.inf),
    ((2, 3), 3, 0.75, 0.25),
    ((2, 3), 3.25, 0.25, np.inf),
    ((2, 3), 3.25, np.inf, np.inf),
    ((1, 4), 4.25, np.inf, np.inf),
]
AT = np.array([DOSES.index(own[0]) for own in PATIENTS])
pytestmark = pytest.mark.parametrize("goes_on", [False, True])


def outcomes(goes_on):
    """(y, w) of toxicity and of activity."""
    start, dlt, response = np.array([own[1:] for own in PATIENTS]).T
    watched = np.minimum(NOW - start, np.inf if goes_on else dlt).clip(max=3)
    y_t, y_a = dlt <= NOW - start, response <= watched
    return (y_t, np.where(y_t, 1, (NOW - start).clip(max=1))), (y_a, np.where(y_a, 1, watched / 3))


def recommended(method, goes_on):
    rows = [[*GRID.amounts(dose), 28 * s, 28 * (s + t), 28 * (s + a)] for dose, s, t, a in PATIENTS]
    listing = pd.DataFrame(rows, columns=["dose1", "dose2", "start", "dlt", "activity"])
    trial = {"toxicity_cycles": 1, "activity_cycles": 3, "activity_after_dlt": goes_on}
    study = EVERY.with_changes({"trial": trial})
    listing = listing.replace(np.inf, np.nan).rename_axis("patient")
    return jt.recommend(study, listing, 28 * NOW, method, "importance").doses


def likelihood(rates, y, w):
    return np.where(y, w * rates[:, AT], 1 - w * rates[:, AT]).prod(1)


def pocrm(endpoint, y, w, z):
    alpha = np.linspace(-10, 10, 2001)[:, None]
    skeletons = [
        peer_models.SKELETONS[endpoint][[own.split().index(f"{i}{j}") for i, j in DOSES]]
        for own in peer_models.ORDERINGS
    ]
    masses = np.array(
        [
            likelihood(x ** np.exp(alpha), y, w) @ stats.norm.pdf(alpha[:, 0], 0, 1.34)
            for x in skeletons
        ]
    )
    b0, log_b1 = (
        mean + variance**0.5 * z()
        for mean, variance in peer_models.PRIORS["pocrm"][endpoint].values()
    )
    return expit(b0 + np.exp(log_b1) * skeletons[np.argmax(masses > masses.max() * np.exp(-1e-4))])


def blrm(endpoint, y, w, z):
    a0, a1, b0, b1 = (
        mean + variance**0.5 * z()
        for mean, variance in peer_models.PRIORS["blrm"][endpoint].values()
    )
    eta = stats.norm.isf(stats.norm.sf(0.01) * stats.norm.cdf(z()))
    first, second = a0 + np.exp(a1) * U, b0 + np.exp(b1) * V
    return expit(np.logaddexp(np.logaddexp(first, second), first + second) + eta * U * V)


def ewoc(endpoint, y, w, z):
    u, v = U / 2, V / 3
    spared = [expit(-(logit(0.33) + 2 * z() + np.exp(z()) * np.log(dose))) for dose in (u, v)]
    return expit(-logit(spared[0] * spared[1]) + 1.121 * z() * u * v)


def surface(endpoint, y, w, z):
    limit, level, spread = (0.3, 0, 0.7) if endpoint == "T" else (0.2, 0.3, 0.9)
    steps = np.exp(0.9 * np.hstack([z() for _ in range(4)]))
    b = np.c_[np.zeros(DRAWS), steps.cumsum(1) / steps.sum(1, keepdims=True)].repeat(2, 1)
    share, synergy, width = expit(np.log(0.5) + 1.1 * z()), np.exp(z() - 1.5), np.exp(0.8 + z() / 2)
    rise = (share * (U - 1) + (1 - share) * b + synergy * (U - 1) * b) / (1 + synergy)
    return expit(
        logit(limit) + level + width * (rise - 0.5) + np.sqrt(spread**2 + width**2 / 12) * z()
    )


@pytest.mark.parametrize("prior", [pocrm, blrm, ewoc, surface])
def test_a_models_posterior(prior, goes_on):
    random, seen, curves = np.random.default_rng(0), outcomes(goes_on), []
    for endpoint, (y, w) in zip("TA", seen, strict=True):
        rates = prior(endpoint, y, w, lambda: random.standard_normal((DRAWS, 1)))
        weight = likelihood(rates, y, w)
        curves.append(rates[random.choice(DRAWS, DRAWS, p=weight / weight.sum())])
    link = np.zeros(DRAWS)
    if prior in (pocrm, blrm):
        r_t, r_a = (y - w * rates[:, AT] for rates, (y, w) in zip(curves, seen, strict=True))
        link = np.log1p(np.tanh(random.normal(0, 10, (DRAWS, 1)) / 2) * r_t * r_a).sum(1)
    found, weight = recommended(prior.__name__, goes_on), softmax(link)
    limit = 0.33 if prior is ewoc else 0.3
    np.testing.assert_allclose(found["p_safe"], weight @ (curves[0] < limit), atol=0.015)
    if prior is not ewoc:
        np.testing.assert_allclose(found["p_active"], weight @ (curves[1] > 0.2), atol=0.015)


@pytest.mark.parametrize("method", ["boin12", "boin"])
def test_the_imputed_counts_of_a_design_without_a_model(method, goes_on):
    found = recommended(method, goes_on)
    for dose in set(AT):
        tails = []
        for (y, w), limit in zip(outcomes(goes_on), (0.3, 0.2), strict=True):
            y, w = y[dose == AT], w[dose == AT]
            rate = y.sum() / w.sum()
            events = y.sum() + (rate * (1 - w[~y]) / (1 - rate * w[~y])).sum()
            tails.append(stats.beta.cdf(limit, 1 + events, 1 + len(y) - events))
        assert found["p_safe"][dose] == pytest.approx(tails[0], abs=1e-4)
        assert method == "boin" or found["p_active"][dose] == pytest.approx(1 - tails[1], abs=1e-4)
