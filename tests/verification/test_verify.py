import json

import reference
from jtite_jax.cache.programs import one_cpu
from jtite_jax.verification import cases, checks


def test_verify_passes(jtite):
    shown = jtite("verify", env={"XLA_FLAGS": ""}).stdout
    assert shown.startswith("PASS") and shown.count(" pass ") == 5 and "jaxlib" in shown


def test_a_wrong_posterior_or_decision_fails():
    stored = json.loads(checks.REFERENCE.read_text())
    own = [case for case in stored["posteriors"] if case["design"] == "pocrm"]
    shifted = [
        c
        | {
            "exact": c["exact"]
            | {"p_safe": [[p + 0.03 for p in row] for row in c["exact"]["p_safe"]]}
        }
        for c in own
    ]
    assert not checks._sampler("pocrm", "importance", shifted, one_cpu()).passed
    assert not all(cases.replay(stored["trials"][0] | {"selected": [2, 5]}))
    assert all(trial in reference.read("trials") for trial in stored["trials"])
