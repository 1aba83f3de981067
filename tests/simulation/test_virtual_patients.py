"""Event times, accrual, dropout and backfill."""

import jax
import numpy as np
import pytest
from scipy import stats

import jtite_jax as jt
from jtite_jax.simulation import virtual_patients as virtual
from reference import STUDY

PATIENTS = 100_000
ERROR = 4 * 0.5 / PATIENTS**0.5


@jax.jit
def _draw(population, rates):
    lane = virtual.Lanes(np.uint32([1, 2]), 1, None)
    deviates = virtual.draw_deviates(population, lane, PATIENTS)
    return deviates, virtual.event_times(population, deviates, rates)


def draw(rates, **changes):
    return jax.device_get(
        _draw(virtual.build_population(STUDY.with_changes(changes)), np.float32(rates))
    )


@pytest.mark.parametrize("shape", ["lognormal", "weibull", "uniform"])
@pytest.mark.parametrize("cycles", [1, 3, 6])
@pytest.mark.parametrize("rates", [(0.3, 0.55), (0, 1), (0.02, 0.95)])
def test_event_rates_match_the_scenario(shape, cycles, rates):
    shapes = {"toxicity_shape": shape, "activity_shape": shape}
    times = draw(rates, event_times=shapes, trial={"cycles": cycles})[1]
    np.testing.assert_allclose((times <= cycles).mean(1), rates, atol=ERROR)
    assert ((times > 0) & ((times <= cycles) | np.isinf(times))).all()
    shares = [1 / cycles if shape == "uniform" or cycles == 1 else 0.75, 1 / cycles]
    np.testing.assert_allclose((times <= 1).mean(1), np.multiply(rates, shares), atol=ERROR)


@pytest.mark.parametrize("shape", ["lognormal", "weibull", "uniform"])
@pytest.mark.parametrize("windows", [(1, 3), (3, 1), (1, 1.5), (2.5, 4)])
def test_each_endpoints_rate_is_that_of_its_own_window(shape, windows):
    shapes = {"toxicity_shape": shape, "activity_shape": shape}
    trial = dict(zip(("toxicity_cycles", "activity_cycles"), windows, strict=True))
    deviates, times = draw((0.3, 0.55), event_times=shapes, trial=trial, accrual={"dropout": 0.2})
    for own, window, rate, share in zip(times, windows, (0.3, 0.55), (0.75, None), strict=True):
        assert (own <= window).mean() == np.isfinite(own).mean() == pytest.approx(rate, abs=ERROR)
        share = share if share and shape != "uniform" and window > 1 else 1 / window
        assert (own <= 1).mean() == pytest.approx(rate * share, abs=ERROR)
    assert (deviates.left_after <= max(windows)).mean() == pytest.approx(0.2, abs=ERROR)


def test_simulated_trials_see_the_scenarios_rates_in_windows_of_1_and_3():
    truth = {"s": {"toxicity": np.full((2, 5), 0.25), "activity": np.full((2, 5), 0.5)}}
    seen = {}
    for goes_on in (False, True):
        trial = {"toxicity_cycles": 1, "activity_after_dlt": goes_on}
        study = STUDY.with_changes({"trial": trial, "scenarios": truth})
        seen[goes_on] = jt.simulate(study, ["boin12"], trials=500).patients
    patients = seen[True]
    error = 4 * 0.5 / len(patients) ** 0.5
    assert (patients["dlt_after"] <= 1).mean() == pytest.approx(0.25, abs=error)
    assert (patients["activity_after"] <= 3).mean() == pytest.approx(0.5, abs=error)
    assert patients["dlt_after"].max() <= 1 < 2.9 < patients["activity_after"].max() <= 3
    later = {key: (own["activity_after"] > own["dlt_after"]).any() for key, own in seen.items()}
    assert later == {False: False, True: True}


def test_accrual_by_the_month_and_durations_in_months():
    by_the_cycle = staggered("fixed")
    monthly = by_the_cycle.study.with_changes({"accrual": {"patients_per_month": 4 * 30.4375 / 28}})
    results = jt.simulate(monthly, ["boin12"], ["T1.A1"], 200)
    assert monthly.accrual.patients_per_cycle is None and results.patients.equals(
        by_the_cycle.patients
    )
    for table, column in ((results.trials, "duration"), (results.means, "mean_duration")):
        np.testing.assert_allclose(
            table[f"{column}_months"], table[f"{column}_cycles"] * 28 / 30.4375, 1e-6
        )


def test_shapes_between_their_anchors():
    def by_two_cycles(shape):
        times = {"toxicity_shape": shape, "toxicity_first_cycle_share": 0.2}
        return (draw((0.8, 0.5), event_times=times)[1][0] <= 2).mean()

    sigma = np.log(3) / (stats.norm.ppf(0.8) - stats.norm.ppf(0.16))
    lognormal = stats.lognorm(sigma, scale=np.exp(-sigma * stats.norm.ppf(0.16)))
    power = np.log(np.log(0.2) / np.log(0.84)) / np.log(3)
    assert by_two_cycles("lognormal") == pytest.approx(lognormal.cdf(2), abs=ERROR)
    assert by_two_cycles("weibull") == pytest.approx(1 - 0.84 ** (2**power), abs=ERROR)
    assert by_two_cycles("uniform") == pytest.approx(0.8 * 2 / 3, abs=ERROR)


def test_correlation_and_dropout():
    assert np.corrcoef(draw((0.3, 0.3))[0].normal)[0, 1] == pytest.approx(-0.5, abs=0.01)
    deviates = draw((0.3, 0.3), event_times={"correlation": 0.2}, accrual={"dropout": 0.25})[0]
    assert np.corrcoef(deviates.normal)[0, 1] == pytest.approx(0.2, abs=0.015)
    assert (deviates.left_after <= 3).mean() == pytest.approx(0.25, abs=ERROR)


def staggered(pattern, **rules):
    changes = {"accrual": {"pattern": pattern, "patients_per_cycle": 4}, "rules": rules}
    return jt.simulate(STUDY.with_changes(changes), ["boin12"], ["T1.A1"], 200)


def test_fixed_gaps_and_decisions_at_the_true_times():
    patients = staggered("fixed").patients
    assert (patients["entry"] % 0.25 == 0).all()
    first = patients.query("cohort == 1")
    assert first["entry"].tolist() == [0, 0.25, 0.5] * 200
    ready = (
        (first["entry"] + first["dlt_after"].fillna(1).clip(upper=1)).groupby(first["trial"]).max()
    )
    second = patients.query("cohort == 2").groupby("trial").first()
    assert ((second["decided"] - ready) % 1 == 0).all() and (
        second["decided"] == ready
    ).mean() > 0.9
    assert (second["entry"] - second["decided"]).between(0, 0.25, "left").all()


def test_poisson_gaps():
    gaps = staggered("poisson").patients.groupby(["trial", "cohort"])["entry"].diff().dropna()
    assert (gaps.mean(), gaps.std()) == pytest.approx((0.25, 0.25), abs=0.015)


def test_backfill_goes_below_to_doses_with_a_response_and_room():
    results = staggered("poisson", backfill=True)
    assert results.trials["backfilled"].sum() == results.patients["cohort"].isna().sum() > 500
    assert (
        results.trials["duration_cycles"].mean()
        < staggered("poisson").trials["duration_cycles"].mean()
    )
    for _, table in results.patients.query("trial <= 40").groupby("trial"):
        for p in table[table["cohort"].isna()].itertuples():
            earlier = table[table["patient"] < p.patient]
            current = earlier.dropna(subset="cohort").iloc[-1]
            assert p.level1 <= current["level1"] and p.level2 <= current["level2"]
            assert (p.level1, p.level2) != (current["level1"], current["level2"])
            there = earlier[(earlier["level1"] == p.level1) & (earlier["level2"] == p.level2)]
            assert len(there) < 12 and (there["entry"] + there["activity_after"] <= p.entry).any()
