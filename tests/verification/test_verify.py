import json
from dataclasses import replace

import numpy as np
import pytest

import reference
from jtite_jax.runtime.local import LocalRunner
from jtite_jax.simulation import loop
from jtite_jax.verification import cases, checks, simulator

STORED = json.loads(checks.REFERENCE.read_text())


def test_verify_passes(jtite):
    shown = jtite("verify", env={"XLA_FLAGS": ""}).stdout  # compiled as for a user
    assert shown.startswith("PASS") and shown.count(" pass ") == 11 and "jaxlib" in shown


def test_a_wrong_posterior_or_decision_fails():
    shifted = [
        c | {"exact": c["exact"] | {"p_safe": np.add(c["exact"]["p_safe"], 0.03).tolist()}}
        for c in STORED["posteriors"]
    ]
    assert not checks.known_posteriors_check("pocrm", shifted).passed
    assert not all(cases.replay(STORED["trials"][0] | {"selected": [2, 5]}))
    for name in ("trials", "operating_characteristics"):
        assert all(own in reference.read(name) for own in STORED[name])


@pytest.mark.parametrize(("factor", "said"), [(0.8, "(0.01)"), (np.nan, "100% of the fits failed")])
def test_a_fault_in_the_program_that_simulates_fails(monkeypatch, factor, said):
    decide = loop.DECIDE

    def faulty(design, *arguments, **static):
        """A device that misweighs the data, and ends trials early."""
        rules = design.plan._replace(max_patients=np.int32(15))
        toxicity, activity = design.sampler.banks
        tilted = toxicity.full._replace(table=toxicity.full.table * np.float32(factor))
        sampler = design.sampler._replace(banks=(toxicity._replace(full=tilted), activity))
        return decide(replace(design, plan=rules, sampler=sampler), *arguments, **static)

    faulty.prepare = decide.prepare
    monkeypatch.setattr(loop, "DECIDE", faulty)
    watched = simulator.watch(LocalRunner(), "pocrm", "importance", ["T3.A1"])
    found = checks.posteriors_check("pocrm", "importance", watched)
    assert not found.passed and said in found.errors
    if np.isfinite(factor):
        known = STORED["operating_characteristics"]
        assert not checks.trials_check("pocrm", "importance", 1000, "auto", known).passed
