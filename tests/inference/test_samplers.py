"""The accuracy standard, and the log-densities against an independent model."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density as numpyro_log_density
from scipy import special, stats

import peer_models
import reference
import validate_nuts
from jtite_jax.inference import nuts
from jtite_jax.inference.posterior import Case, Evidence, Moments, Summary
from jtite_jax.meeting.analysis import situations
from jtite_jax.methods import Purpose, build_design
from jtite_jax.methods.batch import ASSESS, FIT, refitted
from jtite_jax.models.joint import log_density
from jtite_jax.models.trees import repeat, take
from jtite_jax.patients.follow_up import Windows, observe
from jtite_jax.verification.cases import to_fit
from reference import STANDARD, STUDY

DESIGNS = ("pocrm", "blrm")
PLACES = 120  # the extreme cases' size


def cases_and_states(design, kind):
    """There are always as many states as typical cases, so that one compilation serves all."""
    cases, typical = (reference.posteriors(design, own) for own in (kind, "typical"))
    return cases, reference.states_of((cases + typical)[: len(typical)], PLACES)


@cache
def fitted(design, sampler, kind, seed=0):
    cases, states = cases_and_states(design, kind)
    built = build_design(STUDY, design, Purpose(sampler, PLACES, bank_seed=seed))
    found = reference.fit(built, states, seed, 16)
    assessment, unreliable, orderings = jax.tree.map(lambda a: np.array(a)[: len(cases)], found)
    return cases, assessment._asdict(), unreliable, orderings


@pytest.mark.parametrize("sampler", ["importance", "nuts"])
@pytest.mark.parametrize("design", DESIGNS)
def test_typical_cases_meet_the_standard(design, sampler):
    runs = [fitted(design, sampler, "typical", seed) for seed in range(5)]
    found = reference.accuracy(runs[0][0], [run[1] for run in runs])
    assert found.meets(STANDARD[sampler]), found
    assert not any(run[2].any() for run in runs)


@pytest.mark.parametrize("sampler", ["importance", "nuts"])
@pytest.mark.parametrize("design", DESIGNS)
def test_extreme_cases_are_right_or_flagged(design, sampler):
    cases, run, flagged, _ = fitted(design, sampler, "extreme")
    assert (reference.worst_errors(cases, run)[~flagged] <= STANDARD[sampler].worst).all()
    assert flagged.mean() < 0.25


@pytest.mark.parametrize("design", DESIGNS)
def test_a_refit_is_right_on_the_device_and_in_numpy(design):
    cases, states = cases_and_states(design, "extreme")
    built = build_design(STUDY, design, Purpose("importance", PLACES))
    useless = [bank._replace(thinness=1e6 * bank.thinness) for bank in built.sampler.banks]
    built = replace(built, sampler=built.sampler._replace(banks=tuple(useless)))
    batch = to_fit(built, states, 0)
    on_device = FIT.fetch(built, batch, block=16)
    flags = on_device.posteriors.diagnostics
    assert (flags.refitted == on_device.questions.wanted).all() and not flags.unreliable.any()
    failed = on_device.posteriors._replace(diagnostics=flags._replace(unreliable=flags.refitted))
    in_numpy = refitted(built, states, on_device._replace(posteriors=failed))
    for fits in (on_device, in_numpy):
        found = take(ASSESS.fetch(built, batch, fits, block=16)[0], slice(len(cases)))
        assert reference.worst_errors(cases, found._asdict()).max() <= STANDARD["importance"].worst


def test_a_chain_that_looks_healthy_in_the_wrong_place_is_flagged(monkeypatch):
    built = build_design(STUDY, "pocrm", Purpose("nuts"))
    evidence = Evidence(data_of(built, reference.posteriors("pocrm", "typical")[0]), ())

    @jax.jit
    def fit(shift):  # moves the density that the chain sees, and no other
        monkeypatch.setattr(nuts, "log_density", lambda m, data, z: log_density(m, data, z + shift))
        case = Case(built.sampler, evidence, jax.random.key(0))
        return take(built.sampler.fit_all(lambda row: case, np.ones(1, bool), 1), 0)

    right, wrong = fit(0.0), fit(0.06)
    pairs = zip(right.summary.endpoints, wrong.summary.endpoints, strict=True)
    assert max(abs(a.below - b.below).max() for a, b in pairs) > STANDARD["nuts"].worst
    for found in (right.diagnostics, wrong.diagnostics):
        assert found.effective_size > nuts.RELIABLE.effective_size and not found.divergences
    assert wrong.diagnostics.unreliable and not right.diagnostics.unreliable


@pytest.mark.parametrize("method", ["pocrm", "blrm", "surface", "ewoc"])
def test_a_posterior_that_never_settles_takes_at_most_60_transitions(method, monkeypatch):
    study = STUDY.with_changes({"designs": {method: {"method": method}}})
    sampler = build_design(study, method, Purpose("nuts")).sampler
    one, zeros = np.int32(1), np.zeros(1, np.float32)
    summary = Summary((Moments(zeros, zeros, zeros),), None)
    never = nuts.Pool(one, summary, zeros + 1, zeros, check_size=zeros[0], divergences=one)
    monkeypatch.setattr(nuts.NutsSampler, "one_round", lambda *_: never)
    case = Case(sampler, Evidence((), ()), None)
    found = jax.jit(lambda: sampler.fit_all(lambda row: case, np.ones(1, bool), 1))().diagnostics
    rounds = found.divergences[0]  # each adds one
    assert rounds > 1 and found.unreliable[0]
    assert rounds * (sampler.settings.warmup + sampler.settings.draws) <= 60


def test_nuts_is_sound_with_240_patients():
    errors, flagged, _ = validate_nuts.errors_of("blrm", 240, seed=1, count=16)
    assert np.sqrt(np.mean(errors**2)) <= STANDARD["nuts"].rmse
    assert abs(errors).max() <= STANDARD["nuts"].worst and flagged <= 1


@pytest.mark.parametrize("kind", ["typical", "extreme"])
def test_ordering_probabilities(kind):
    cases, _, _, orderings = fitted("pocrm", "importance", kind)
    for endpoint, found in zip(("toxicity", "activity"), orderings, strict=True):
        exact = [case["exact"][f"ordering_{endpoint}"] for case in cases]
        np.testing.assert_allclose(found, exact, atol=0.002)  # the reference's own precision
        # Ties are judged at 1e-4, which needs a finer yardstick.
        integrated = [by_quadrature(case, endpoint[0].upper()) for case in cases]
        np.testing.assert_allclose(found, integrated, atol=2e-5)


def by_quadrature(case, endpoint):
    data, alpha, masses = peer_models.known(case), np.linspace(-10, 10, 2001), []
    for ordering in peer_models.ORDERINGS:
        ranks = [ordering.split().index(f"{i}{j}") for i, j in peer_models.DOSES]
        skeleton = peer_models.SKELETONS[endpoint][ranks][data["dose"]]
        weighted = data[f"w{endpoint}"] * skeleton ** np.exp(alpha)[:, None]
        likelihood = np.where(data[f"y{endpoint}"], weighted, 1 - weighted).prod(1)
        masses.append(likelihood @ stats.norm.pdf(alpha, scale=1.34))
    return np.array(masses) / sum(masses)


@pytest.mark.parametrize("design", DESIGNS)
def test_posterior_mean_estimator(design):
    cases = reference.posteriors(design, "typical")
    study = STUDY.with_changes({"designs": {design: {"estimator": "posterior_mean"}}})
    built = build_design(study, design, Purpose("importance", PLACES))
    found = reference.fit(built, reference.states_of(cases, PLACES), 0, 16)[0]
    for name in reference.ESTIMATES:
        errors = getattr(found, name) - reference.exact(cases, f"mean_{name}")
        assert np.sqrt(np.mean(errors**2)) < 0.005


@pytest.mark.parametrize("design", DESIGNS)
def test_the_peers_are_given_the_same_data(design):
    """One case has a DLT at time 0, which is an event and not a missing value."""
    for case in reference.posteriors(design, "typical"):
        state, peer = reference.state_of(case["patients"], case["time"]), peer_models.known(case)
        for endpoint, ours in zip(
            "TA", observe(state.patients, state.now, Windows(3, 3)), strict=True
        ):
            treated = len(case["patients"])
            np.testing.assert_array_equal(ours.event[:treated], peer[f"y{endpoint}"])
            np.testing.assert_allclose(ours.weight[:treated], peer[f"w{endpoint}"], atol=1e-4)


def data_of(design, case):
    state = reference.state_of(case["patients"], case["time"])
    now = take(situations(design.plan, repeat(state, 1)), 0)
    return jax.jit(lambda d, s, n: d.evidence(s, d.questions(s, n), 0, 0).data)(design, state, now)


def natural_parameters(design, z):
    """The peer's parameters at our standard coordinates, and the log Jacobian of that map."""
    values, log_jacobian, z = {}, 0.0, list(z)
    for endpoint, priors in peer_models.PRIORS[design].items():
        for name, (mean, variance) in priors.items():
            normal = mean + variance**0.5 * z.pop(0)
            values[name + endpoint] = np.exp(normal) if name.endswith("1") else normal
            log_jacobian += normal * name.endswith("1")
        if design == "blrm":
            own, prior = z.pop(0), stats.truncnorm(0.01, np.inf)
            values[f"eta{endpoint}"] = eta = prior.ppf(stats.norm.cdf(own))
            log_jacobian += stats.norm.logpdf(own) - prior.logpdf(eta)
    return values, log_jacobian


@pytest.mark.parametrize("design", DESIGNS)
def test_log_density_equals_numpyro_model_with_psi_integrated_out(design):
    built = build_design(STUDY, design, Purpose("nuts", careful=True))
    random, psi = np.random.default_rng(1), np.linspace(-60, 60, 481)

    @jax.jit
    def ours(data, z):
        return log_density(built.sampler.model, data, z)

    for case in reference.posteriors(design, "typical")[:3]:
        points = 0.6 * random.normal(size=(built.sampler.model.dimension, 6)) - 0.8
        found = ours(data_of(built, case), np.float32(points))

        def joint(values, psi, data=peer_models.known(case)):  # noqa: B008
            return numpyro_log_density(
                peer_models.model, (design, data), {}, values | {"psi": psi}
            )[0]

        with jax.enable_x64():
            along_psi = jax.jit(jax.vmap(joint, (None, 0)))
            expected = [
                special.logsumexp(along_psi(values, psi)) + log_jacobian
                for values, log_jacobian in (natural_parameters(design, z) for z in points.T)
            ]
        assert np.ptp(expected) > 1
        assert np.ptp(found - np.array(expected)) < 2e-3  # equal up to a constant


def test_blrm_density_and_gradient_stay_finite_where_odds_overflow():
    built = build_design(STUDY, "blrm", Purpose("nuts"))
    case = reference.posteriors("blrm", "typical")[0]
    data = data_of(built, case)
    density = jax.jit(jax.value_and_grad(lambda z: log_density(built.sampler.model, data, z)))
    for distance in (-6.0, 6.0):
        value, gradient = density(np.full(10, distance, np.float32))
        assert np.isfinite(value) and np.isfinite(gradient).all()
