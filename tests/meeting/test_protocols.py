"""A protocol's keys in whole trials, in a meeting's words, in pathways and in `check`."""

from collections import Counter
from importlib.resources import files

import numpy as np
import pytest

import jtite_jax as jt
import validate_protocols
from jtite_jax.methods import describe
from jtite_jax.methods.priors import prior_beliefs, study_concerns
from jtite_jax.report import design as design_pages
from jtite_jax.report.html import as_html
from jtite_jax.report.rules import steps_in_words
from jtite_jax.study.methods import METHODS
from listings import EVERY, cautions, cohort, outcome, recommend, table

STAGGERED = {"pattern": "poisson", "patients_per_month": 3}
GROWING = EVERY.with_changes({"trial": {"max_cohort_size": 6}, "accrual": STAGGERED})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("protocol", validate_protocols.PROTOCOLS)
def test_simulated_trials_break_no_rule(method, protocol):
    """A sample; scripts/validate_protocols.py runs 2,000 of each."""
    study, plain = (
        validate_protocols.study_of(method, protocol),
        validate_protocols.in_plain(protocol, method),
    )
    results = jt.simulate(study, [method], validate_protocols.SCENARIOS, 8)
    assert not Counter(validate_protocols.breaches(results, plain))
    assert results.patients.groupby(["scenario", "trial", "cohort"], observed=True).size().max() > 3


@pytest.mark.parametrize(
    ("protocol", "others", "broken"),
    [
        ("three to six", {"max_cohort_size": 5}, "cohort too large"),
        ("three to six", {"max_cohort_size": 3, "cohort_size_before_dlt": 1}, "cohort too large"),
        ("three to six", {"min_patients": 30}, "min_patients"),
        ("three to six", {"selection_patients": 12}, "selection_patients"),
        ("three to six", {"toxicity_cycles": 0.9}, "toxicity_cycles"),
        ("accelerated", {"cohort_size_before_dlt": 3}, "cohort too small"),
        ("accelerated", {"max_increase": (0.9, 0.5)}, "max_increase"),
        ("accelerated", {"activity_after_dlt": False}, "activity_after_dlt"),
        ("accelerated", {"activity_cycles": 4}, "follow-up unfinished"),
    ],
)
def test_the_plain_rules_tell_one_protocol_from_another(protocol, others, broken):
    study = validate_protocols.study_of("boin12", protocol)
    results = jt.simulate(study, ["boin12"], ["T3.A1"], 20)
    assert broken in validate_protocols.breaches(
        results, validate_protocols.in_plain(protocol)._replace(**others)
    )


def test_a_patient_may_join_a_cohort_that_is_not_yet_assessed():
    rows = cohort((2, 2), 0) + cohort((2, 3), 30, size=4)
    found = recommend(rows, 40, study=GROWING.with_changes({"rules": {"backfill": False}}))
    assert (found.action, found.join_dose, found.to_dict()["join_places"]) == ("wait", (2, 3), 2)
    assert repr(found).startswith(
        "Wait, while up to 2 more patients may join the cohort at d23: W1 1200"
    )
    for other in (recommend(rows, 40), recommend(rows, 40, study=GROWING, close_cohort=True)):
        assert (other.action, other.join_dose, other.join_places) == ("wait", None, 0)
    toxic = cohort((2, 2), 0) + cohort((2, 3), 30, [32, 33], size=4)
    assert {"pause_cohort", "observed_toxicity"} <= cautions(
        recommend(toxic, 40, study=GROWING)
    ).keys()


def test_a_stop_that_is_held_back_says_why_and_ewoc_may_waive_it():
    rows = (
        cohort((1, 1), 0, [9]) + cohort((1, 1), 30) + cohort((1, 1), 60, [70]) + cohort((1, 1), 90)
    )
    rules = {"sufficient_patients": 6, "min_patients": 15, "max_increase": 0.2}
    study = EVERY.with_changes({"trial": {"cycles": 1}, "grid": {"start": [1, 1]}, "rules": rules})

    def decide(**settings):
        with pytest.warns(jt.JtiteWarning, match="can never reach W1 1200 mg"):
            return recommend(rows, 120, "ewoc", study.with_changes({"designs": {"ewoc": settings}}))

    found = decide()
    assert outcome(found) == ("treat", (1, 1), None)
    assert "goes on: the trial has 12 patients, where min_patients needs 15." in repr(found)
    assert found.doses["kept_out_by"][1].startswith("too large an increase")
    p_target = found.doses["p_target"][0]
    assert outcome(decide(target_threshold=p_target + 0.02)) == outcome(found)
    waived = decide(target_threshold=round(p_target - 0.05, 2))
    assert outcome(waived) == ("stop", (1, 1), "sufficient_information")
    assert f"is {p_target:.2f}, above the target_threshold of" in waived.reason


def test_surface_ends_enrolment_for_a_good_dose_only_once_it_may_select_it():
    rows = cohort((2, 2), 0, activity=20) + cohort((2, 2), 30, activity=50)
    study = EVERY.with_changes(
        {"designs": {"surface": {"good_threshold": 0.2}}, "grid": {"barred": "23 24 25 13 14 15"}}
    )
    actions = [
        recommend(rows, 58, "surface", study.with_changes({"rules": rules})).action
        for rules in ({}, {"min_patients": 7}, {"selection_patients": 7})
    ]
    assert actions == ["wait", "treat", "treat"]


def test_late_scans_count_and_the_final_analysis_waits_for_them():
    rows = cohort((2, 2), 0) + cohort((2, 2), 28, activity=[114, 115, 120])
    study = EVERY.with_changes({"trial": {"max_patients": 6}, "listing": {"late_days": 7}})
    waiting, final = (recommend(rows, day, study=study) for day in (114, 120))
    assert (
        waiting.action == "wait"
        and "by day 119. That allows 7 days for late scans." in waiting.reason
    )
    assert (waiting.doses["responses"].sum(), final.doses["responses"].sum()) == (1, 2)
    assert outcome(final) == ("stop", (2, 2), "max_patients")
    assert final.patients["activity_after"].dropna().tolist() == [3, 3]
    assert "beyond the 3-cycle window and 7 days for late scans" in " ".join(final.notes)


def test_pathways_fill_the_cohort_of_the_first_dlt():
    study = EVERY.with_changes({"trial": {"cohort_size_before_dlt": 1, "toxicity_cycles": 1}})
    paths = jt.pathways(study, design="boin", cohorts=3)
    sizes = [(paths[f"neither_{n}"] + paths[f"dlts_{n}"]).fillna(0) for n in (1, 2, 3)]
    found = set(zip(paths["dlts_1"], paths["dlts_2"].clip(upper=1), *sizes, strict=True))
    assert found - {(1, 1, 1, 2, 0)} == {
        (0, 0, 1, 1, 1),
        (0, 1, 1, 1, 2),
        (1, 0, 1, 2, 3),
        (1, 1, 1, 2, 3),
    }
    assert (paths.query("dlts_1 == 1")["dose_2"] == "d22").all()
    [path] = paths.query("dlts_1 == 1 and dlts_2 == 0 and dlts_3 == 2").to_dict("records")
    third = tuple(map(int, path["dose_3"][1:]))
    rows = cohort((2, 2), 0, [14], 1) + cohort((2, 2), 28, size=2) + cohort(third, 56, [70, 70])
    assert recommend(rows, path["day"], "boin", study).dose == (path["level1"], path["level2"])


def test_check_says_each_key_in_words():
    study = GROWING.with_changes(
        {
            "trial": {
                "toxicity_cycles": 1,
                "activity_cycles": 1.5,
                "cycle_days": 30,
                "activity_after_dlt": True,
                "cohort_size_before_dlt": 1,
            },
            "grid": {"start": [1, 1], "barred": "13 23"},
            "rules": {"max_increase": [1, 0.5], "selection_patients": 6, "min_patients": 18},
            "designs": {"ewoc": {"target_threshold": 0.5}},
            "listing": {"late_days": 7},
        }
    )
    page = as_html([*design_pages.trial_blocks(study), *design_pages.design_blocks(study, "ewoc")])
    for words in (
        "1 cycle (30 days)",
        "1.5 cycles (45 days) from the start; follow-up for it goes on after a DLT",
        "up to 7 days late",
        "cohorts of 1 until the trial",
        "until 3 of its patients are assessed, or it has 6",
        "3 patients a month, 2.96 a cycle",
        "W1 may be at most 100% (doubling) and W2 may be at most 50% above",
        "makes unreachable: W2 125, 150 kBq/kg (level 4 and above)",
        "needs at least 6 assessed patients",
        "before 18 patients, unless its P(0.16 ≤ toxicity &lt; 0.33) is above the target_threshold of 0.5",
    ):
        assert words in page
    steps = steps_in_words(describe(study, "ewoc"))
    question = steps["sufficient_information"][0]
    assert "at least 18 patients" in question and "size does not matter here if" in question
    assert "may join" in steps["cohort_pending"][1]
    idle = EVERY.with_changes({"designs": {"ewoc": {"target_threshold": 0.5}}})
    assert "only waives rules.min_patients" in " ".join(study_concerns(idle, ["ewoc"], []))


SINGLE = {
    "format_version": 2,
    "grid": {"agent1": {"name": "Solo", "unit": "mg", "doses": [2, 3, 4]}, "start": 2},
    "designs": {method: {"method": method} for method in METHODS},
    "scenarios": {"s": {"toxicity": [0.1, 0.2, 0.5], "activity": [0.2, 0.4, 0.5]}},
}


def test_a_single_agent_is_described_and_modelled_alone():
    study = jt.load_study(SINGLE)
    assert (study.grid.shape, study.grid.starting_dose) == ((3, 1), (2, 1))
    assert jt.load_study(study.to_dict()) == study and "agent2 =" not in study.to_toml()
    for name in METHODS:
        blocks = [*design_pages.trial_blocks(study), *design_pages.design_blocks(study, name)]
        page = as_html([*blocks, *design_pages.describe(study, name).model()])
        assert "Solo" in page and "absent" not in page and "agent2" not in page
    # At the reference dose the log odds are the intercept's, with the slope's for the paper's model.
    assert prior_beliefs(study, "ewoc")["toxicity"].median[2] == pytest.approx(0.33, abs=0.01)
    a0, a1 = np.random.default_rng(0).normal([-6, 0], [1, 0.5**0.5], (10**5, 2)).T
    expected = np.median(1 / (1 + np.exp(-a0 - np.exp(a1))))
    assert prior_beliefs(study, "blrm")["toxicity"].median[0] == pytest.approx(expected, rel=0.05)
    with pytest.raises(jt.InputError, match=r"a list of 3 values, .* as grid\.agent2 is left out"):
        study.with_changes({"scenarios": {"s": {"toxicity": [[0.1, 0.2, 0.5]]}}})


def test_a_single_agents_meeting(tmp_path):
    listing = table([{"Dose (mg)": 3, "start": 0, "dlt": None}] * 3)
    found = jt.recommend(SINGLE, listing, 28, "boin", record=tmp_path)
    assert repr(found).startswith("Treat at d31: Solo 4 mg, for a new cohort of 3 patients")
    assert "absent" not in (tmp_path / "001_day_28" / "meeting.html").read_text("utf-8")


@pytest.mark.parametrize("design", ["surface", "boin", "3+3"])
def test_the_study_of_init_stops_at_six_dlts_in_twelve_at_the_lowest_dose(design):
    template = files("jtite_jax.cli") / "templates" / "study.toml"
    study = jt.load_study(str(template)).with_changes({"rules.toxicity_limit": 0.33})
    rows = [
        row
        for n, dlts in enumerate((1, 1, 2, 2))
        for row in cohort((1, 1), 30 * n, [30 * n + 9] * dlts, activity=30 * n + 5)
    ]
    assert outcome(recommend(rows, 120, design, study))[:2] == ("stop", None)
    assert study.event_times.correlation == 0 and study.designs["boin"].target < 0.3
