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
from jtite_jax.methods.surface import design
from jtite_jax.study.grid import Grid
from jtite_jax.verification.cases import is_middling
from listings import EVERY, cohort, recommend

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
            "format_version": 2,
            "grid": agents,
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
        middling = is_middling(np.array([[case[name] for case in exact] for name in names]))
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
    # The exact values have an error of about 0.002 themselves, and 610 pairs of draws had 0.012.
    assert (
        np.sqrt(np.mean((found.scores - chances) ** 2))
        < {"importance": 0.005, "nuts": 0.02}[sampler]
    )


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
        .eval("merit = p_good - 0.6 * (1 - p_safe)")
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


def meet(rows, day, version=2, **settings):
    changes = {
        "format_version": version,
        "grid": {"start": "d11"},
        "designs": {"surface": settings},
    }
    return recommend(
        rows, day, "surface", EVERY.with_changes(changes | {"rules": {"safeguards": True}})
    )


def test_it_first_decides_whether_to_go_on_and_then_on_the_dose():
    # Several doses may be acceptable, and none of them stands out.
    rows = [
        row
        for n, dose in enumerate([(1, 1), (1, 2), (2, 2), (1, 3)] * 5)
        for row in cohort(
            dose,
            28 * n,
            [28 * n + 9] * (n % 5 < 3),
            activity=[None, None, 28 * n + 5 if n % 5 in (1, 3) else None],
        )
    ]
    old, found = (meet(rows, 28 * 24, version) for version in (1, 2))
    p_none = found.details["p_none"]
    tried = found.doses.query("patients > 0").eval("merit = p_good - 0.6 * (1 - p_safe)")
    assert tried["merit"].max() < p_none < 0.5 and old.dose is None
    assert found.dose == tuple(tried.loc[tried["merit"].idxmax(), ["level1", "level2"]])
    assert meet(rows, 28 * 24, go_threshold=p_none + 0.001).dose == found.dose
    no_go = meet(rows, 28 * 24, go_threshold=round(p_none - 0.01, 2))
    assert no_go.dose is None and no_go.details["candidates"] == []
    assert f"is {p_none:.2f}, and a go needs less than the go_threshold" in no_go.reason


@pytest.mark.parametrize(
    ("dlts", "settings", "allowance"),
    [
        ([40], {"risk_allowance": 0.025}, 0.15),
        ([40], {"risk_allowance": 0.2}, 0.5),
        ([9], {"risk_allowance": 0}, "d12"),  # the current dose has had no DLT
        ([], {"risk_allowance": 0}, "d21 d13"),  # nor has any other: these two may be tried next
        ([], {"version": 1}, 0),
    ],
)
def test_the_score_of_the_next_dose_is_its_formula(dlts, settings, allowance):
    at_d11, at_d12 = (dlts, []) if dlts == [9] else ([], dlts)
    found = meet(cohort((1, 1), 0, at_d11) + cohort((1, 2), 28, at_d12), 56, **settings)
    doses, own = found.doses, found.study.designs["surface"]
    risk = 1 - doses["p_safe"]
    if isinstance(allowance, str):
        allowance = risk[[{"d21": 1, "d12": 2, "d13": 4}[name] for name in allowance.split()]].min()
    promise = doses["p_good"] / (1 - found.details["p_none"])
    score = promise * (1 + own.exploration / np.sqrt(1 + doses["patients"]))
    score -= own.allocation_weight * (risk - allowance).clip(lower=0)
    np.testing.assert_allclose(doses["utility"], score, atol=1e-4)


@pytest.mark.parametrize("shape", [(2, 5), (3, 4)])
def test_it_steps_up_from_the_lowest_dose_after_no_dlt(shape):
    paths = jt.pathways(study_on(shape), cohorts=1).query("dlts_1 == 0")
    assert (paths["level1"] + paths["level2"] == 3).all()


def test_only_a_square_grid_with_symmetric_bars_has_mirror_images():
    def mirror(second, barred):
        agents = {f"agent{n}": {"name": "W", "doses": own} for n, own in ((1, [1, 2]), (2, second))}
        return design._mirror(Grid(**agents, barred=barred)).tolist()

    assert mirror([5, 50], "d22") == [0, 2, 1, 3]
    assert mirror([5, 50], "d12") == [0, 1, 2, 3] and mirror([1, 2, 3], "") == list(range(6))


def test_of_two_mirror_images_it_takes_the_one_higher_in_agent_1_and_marks_the_tie(monkeypatch):
    """A square grid would compile anew, so d21 and d12 of this one stand in for mirror images."""

    def after_no_dlt():
        paths = jt.pathways(study_on((2, 5)), cohorts=1).query("dlts_1 == 0")
        return paths[["level1", "level2", "near_tie"]].to_numpy().tolist()

    assert after_no_dlt() != [[2, 1, True]] * 4
    monkeypatch.setattr(design, "_mirror", lambda grid: np.r_[0, 2, 1, 3:10])
    assert after_no_dlt() == [[2, 1, True]] * 4


def test_a_go_threshold_above_the_none_threshold_is_warned_of():
    study = study_on((2, 5)).with_changes({"designs": {"s": {"go_threshold": 0.95}}})
    assert "can end as hopeless" in next(describe(study, "s").concerns())
