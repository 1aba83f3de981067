"""Running sums are those of all patients, and stand for them in the link and in a refit."""

import jax
import numpy as np
import pytest

from jtite_jax.arrays import sigmoid
from jtite_jax.inference import adaptive, tally
from jtite_jax.inference.basis import FINE
from jtite_jax.inference.importance import _exp
from jtite_jax.methods.pocrm.curve import build_curves
from jtite_jax.models.curves import log_prior
from jtite_jax.models.joint import Model, log_density
from jtite_jax.patients.follow_up import Patients, Windows, observe
from reference import STUDY

WINDOWS, DOSES = Windows(3, 2.5), 10


def patients_of(seed, count, places):
    """Staggered, with leavers, and with more in follow-up than one chunk holds."""
    random = np.random.default_rng(seed)

    def times(chance):
        return np.float32(
            np.where(random.random(places) < chance, random.uniform(0, 3, places), np.inf)
        )

    return Patients(
        enrolled=np.arange(places) < count,
        dose=random.integers(0, DOSES, places, np.int32),
        cohort=np.zeros(places, np.int32),
        entry=np.float32(np.cumsum(random.exponential(0.15, places))),
        dlt_after=times(0.3),
        activity_after=times(0.4),
        left_after=times(0.1),
    )


@jax.jit
def add_up(settled, patients, now):
    return tally.add_up(settled, patients, now, WINDOWS, [WINDOWS, WINDOWS.first_cycle])


@pytest.mark.parametrize("seed", range(5))
def test_sums_carried_from_decision_to_decision_give_each_patients_likelihood_and_link(seed):
    everyone, settled = patients_of(seed, 60 - seed, 60), tally.Settled.none(DOSES, 2, 2, True)
    rates = np.random.default_rng(seed).uniform(0.05, 0.7, (2, DOSES))
    table = [FINE.table(own[:, None], 1 - own[:, None])[:, 0] for own in rates]
    by_kind = tally.KIND_EVENT - tally.KIND_WEIGHT * rates[..., None]
    link_table = np.log1p(-0.9 * by_kind[0][:, :, None] * by_kind[1][:, None])
    for now in np.arange(0.7, 16, 0.7, np.float32):
        patients = everyone._replace(enrolled=everyone.enrolled & (everyone.entry <= now))
        sums, settled = jax.device_get(add_up(settled, patients, now))
        for view, windows in enumerate((WINDOWS, WINDOWS.first_cycle)):
            seen = observe(patients, now, windows)
            residuals = [
                o.event - o.weight * own[o.level] for o, own in zip(seen, rates, strict=True)
            ]
            for endpoint, residual in enumerate(residuals):
                found = sums.counts[:, view, endpoint].ravel() @ table[endpoint]
                assert found == pytest.approx(np.log1p(-abs(residual)).sum(), abs=1e-3)
            link = np.log1p(-0.9 * residuals[0] * residuals[1]).sum()
            assert (sums.pairs[:, view] * link_table).sum() == pytest.approx(link, abs=0.01)
    assert settled.patients == 60 - seed


def test_a_refit_of_many_patients_has_the_density_of_one_by_one():
    curve = build_curves(STUDY.designs["pocrm"], STUDY.grid)[0]
    outcomes = observe(patients_of(0, 590, 600), np.float32(80), WINDOWS)[0]
    outcomes = outcomes._replace(weight=np.float32(outcomes.weight))
    z = np.float32(np.random.default_rng(0).normal(0, 0.5, (2, 50)))
    logit = curve.logit(curve.parameters(z))
    counted = adaptive._log_likelihood(outcomes, sigmoid(logit), sigmoid(-logit)) + log_prior(
        curve, z
    )
    exact = jax.jit(lambda: log_density(Model((curve,)), (outcomes,), z))()
    assert np.ptp(exact) > 100
    np.testing.assert_allclose(counted, exact, rtol=1e-5, atol=0.01)


def test_the_quick_exponential():
    exponents = np.float32(np.r_[np.linspace(-36, 80, 10_001), np.nan])
    np.testing.assert_allclose(jax.jit(_exp)(exponents), np.exp(exponents), rtol=1.2e-4)
