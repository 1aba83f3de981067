"""`surface` against plain importance sampling of its prior, written from its formulas."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit, softmax

import jtite_jax as jt
import reference
from fits import simulators_summaries
from jtite_jax.methods import describe

DRAWS = 300_000


@cache
def study_on(shape):
    agents = {
        f"agent{n}": {"name": f"W{n}", "doses": list(range(1, size + 1))}
        for n, size in enumerate(shape, 1)
    }
    # The sizes of the paper and of the tutorial, whose compiled programs it then shares.
    trial = {"max_patients": {(2, 5): 60, (3, 4): 36}[shape]}
    study = jt.load_study(
        {
            "grid": agents | {"start": [1, 1]},
            "trial": trial,
            "designs": {"s": {"method": "surface"}},
        }
    )
    return study.with_changes({"scenarios": jt.random_scenarios(study, 4, seed=5)})


def prior(shape, own, limit, random):
    """[draws, rows, columns]"""

    def z(*more):
        return random.standard_normal((DRAWS, *more))

    steps = (np.exp(own.step_sd * z(levels - 1)) for levels in shape)
    a, b = (np.c_[np.zeros(DRAWS), s.cumsum(1) / s.sum(1, keepdims=True)] for s in steps)
    a, b = a[:, :, None], b[:, None, :]
    share = expit(0.5 * np.log((shape[0] - 1) / (shape[1] - 1)) + own.share_sd * z(1, 1))
    synergy, width = (
        np.exp(normal.mean + normal.scale * z(1, 1)) for normal in (own.log_synergy, own.log_width)
    )
    rise = (share * a + (1 - share) * b + synergy * a * b) / (1 + synergy)
    return expit(
        logit(limit)
        + own.level
        + width * (rise - 0.5)
        + np.sqrt(own.spread**2 + width**2 / 12) * z(1, 1)
    )


@cache
def cases(shape):
    """Listings of simulated trials at a decision, each with its exact summaries in column order."""
    study, random = study_on(shape), np.random.default_rng(0)
    results, settings, found = jt.simulate(study, trials=1), study.designs["s"], []
    priors = (
        prior(shape, settings.toxicity, 0.3, random),
        prior(shape, settings.activity, 0.2, random),
    )
    for scenario, as_of in zip(study.scenarios, (56, 140, 224, 336), strict=True):
        table = jt.export_listing(results, "s", scenario, 1).query("start < @as_of")
        posteriors = []
        for rates, column in zip(priors, ("dlt", "activity"), strict=True):
            log_weight = np.zeros(DRAWS)
            for p in table.itertuples():
                rate, end = (
                    rates[:, int(p.dose1) - 1, int(p.dose2) - 1],
                    np.fmin(min(as_of, p.start + 84), p.dlt),
                )
                log_weight += np.log(
                    rate if getattr(p, column) <= as_of else 1 - rate * (end - p.start) / 84
                )
            posteriors.append(
                rates[random.choice(DRAWS, DRAWS, p=softmax(log_weight))].reshape(
                    DRAWS, -1, order="F"
                )
            )
        toxicity, activity = posteriors
        utility = np.where(
            (toxicity <= 0.3) & (activity >= 0.2), activity - 0.33 * toxicity, -np.inf
        )
        good = np.isfinite(utility) & (utility >= utility.max(1, keepdims=True) - 0.1)
        exact = {
            "p_safe": toxicity < 0.3,
            "p_active": activity > 0.2,
            "toxicity": toxicity,
            "activity": activity,
            "p_good": good,
            "p_none": ~good.any(1),
        }
        found.append(((table, as_of), {name: values.mean(0) for name, values in exact.items()}))
    return found


def assert_meets(standard, runs, exact):
    """Each run has a row for each case."""
    for names in (("p_safe", "p_active"), ("toxicity", "activity")):
        errors = np.array(
            [[run[name] - [case[name] for case in exact] for name in names] for run in runs]
        )
        middling = abs(np.array([[case[name] for case in exact] for name in names]) - 0.5) < 0.45
        assert np.sqrt(np.mean(errors[:, middling] ** 2)) <= standard.rmse
        assert (
            abs(errors).max() <= standard.worst and abs(errors[:, middling].mean()) <= standard.bias
        )


@pytest.mark.parametrize(
    ("shape", "sampler"),
    [
        ((2, 5), "importance"),
        ((2, 5), "nuts"),
        ((3, 4), "importance"),
        ((3, 4), "nuts"),
    ],
)
def test_the_simulators_posteriors(shape, sampler):
    listings, exact = zip(*cases(shape), strict=True)
    found = simulators_summaries(study_on(shape), sampler, listings, 6)
    toxicity, activity = found.endpoints
    own = {
        "p_safe": toxicity.below[:, 0],
        "p_active": 1 - activity.below[:, 0],
        "toxicity": toxicity.probability,
        "activity": activity.probability,
    }
    runs = [
        {name: values[n : n + len(exact)] for name, values in own.items()}
        for n in range(0, 24, len(exact))
    ]
    assert_meets(reference.STANDARD[sampler], runs, exact)
    chances = np.tile([np.append(case["p_good"], case["p_none"]) for case in exact], (6, 1))
    assert np.sqrt(np.mean((found.scores - chances) ** 2)) < 0.02


def test_recommend_gives_p_good_and_p_none():
    listings, exact = zip(*cases((2, 5)), strict=True)
    found = [jt.recommend(study_on((2, 5)), *listing) for listing in listings]
    run = {
        name: np.array([one.doses[name] for one in found])
        for name in ("p_safe", "p_active", "toxicity", "activity", "p_good")
    }
    assert_meets(reference.STANDARD["recommend"], [run], exact)
    np.testing.assert_allclose(run["p_good"], [case["p_good"] for case in exact], atol=0.02)
    np.testing.assert_allclose(
        [one.to_dict()["p_none"] for one in found], [case["p_none"] for case in exact], atol=0.02
    )


def test_at_the_end_it_names_the_two_best_doses():
    study = study_on((2, 5))
    rows = [
        [*dose, 28 * n, None, 28 * n + 9 if k < n % 3 else None]
        for n, dose in enumerate([(1, 1), (1, 2), (2, 2), (2, 3)] * 5)
        for k in range(3)
    ]
    listing = pd.DataFrame(
        rows, columns=["dose1", "dose2", "start", "dlt", "activity"]
    ).rename_axis("patient")
    found = jt.recommend(study, listing, 28 * 22, sampler="importance")
    tried = (
        found.doses.query("patients > 0")
        .eval("merit = p_good - 0.55 * (1 - p_safe)")
        .sort_values("merit", ascending=False)
    )
    assert found.action == "stop" and found.details["candidates"][0] == found.dose
    assert found.to_dict()["candidates"] == tried[["level1", "level2"]].to_numpy()[:2].tolist()


def test_its_safeguards_are_on_unless_the_study_says_otherwise():
    def guarded(rules):
        return describe(study_on((2, 5)).with_changes({"rules": rules}), "s").rules.guards(
            "coherence"
        )

    assert guarded({}) and not guarded({"safeguards": False})
