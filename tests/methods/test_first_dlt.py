"""The warning that a design stops at its first DLT, held to the engine's pathways."""

import pytest

import jtite_jax as jt
from jtite_jax.methods.priors import study_concerns
from listings import EVERY, table


def study_of(design, start, **settings):
    return EVERY.with_changes({"grid": {"start": start}, "designs": {design: settings}})


@pytest.mark.parametrize(
    ("design", "start", "settings", "cause"),
    [
        ("ewoc", "d11", {}, "toxicity criterion"),
        ("ewoc", "d11", {"overdose_threshold": 0.6}, None),
        ("ewoc", "d22", {"overdose_threshold": 0.4}, None),
        ("surface", "d11", {"rules": {"safety_threshold": 0.9}}, None),
        ("blrm", "d11", {}, None),
        ("blrm", "d11", {"rules": {"safety_threshold": 0.9}}, "toxicity criterion"),
        ("pocrm", "d11", {}, None),
        ("pocrm", "d11", {"rules": {"lowest_unsafe_threshold": 0.05}}, "lowest_unsafe"),
        ("boin12", "d11", {}, None),
        ("boin12", "d11", {"rules": {"toxicity_limit": 0.25}}, "toxicity criterion"),
        ("boin12", "d22", {"rules": {"toxicity_limit": 0.25}}, None),
        ("boin", "d11", {"rules": {"toxicity_limit": 0.25}}, None),
        ("boin", "d11", {"rules": {"hard_safety_threshold": 0.6}}, "hard safety"),
        ("boin", "d22", {"rules": {"hard_safety_threshold": 0.6}}, None),
    ],
)
def test_it_warns_just_where_the_engine_stops(design, start, settings, cause):
    study = study_of(design, start, **settings)
    found = [text for text in study_concerns(study, [design], []) if "after one DLT" in text]
    paths = jt.pathways(study, design=design, cohorts=1).query("dlts_1 == 1")
    assert (paths["action"] == "stop").all() == bool(found) == bool(cause)
    assert all(cause in text for text in found)


@pytest.mark.filterwarnings("default")
def test_it_is_said_wherever_the_design_is_used():
    space = {"ewoc": {"overdose_threshold": [0.25]}}
    study = study_of("ewoc", "d11").with_changes(
        {"calibration": {"scenarios": ["T3.A1"], "trials": 2, "space": space}}
    )
    for use in (
        lambda: jt.simulate(study, ["ewoc"], ["T3.A1"], 1),
        lambda: jt.calibrate(study, designs=["ewoc"]),
        lambda: jt.recommend(study, table([]), 0, "ewoc", "importance"),
    ):
        with pytest.warns(jt.JtiteWarning, match="stops after one DLT in the first 3 patients"):
            use()
