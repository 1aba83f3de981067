"""Each caution by hand: where it comes, where it does not, and what it says."""

import pandas as pd
import pytest

import jtite_jax as jt
from jtite_jax.study.methods.base import MethodSettings
from listings import EVERY, cautions, cohort, recommend, study_with, table

GUARDED = study_with(safeguards=True)
BOIN = {"design": "boin", "study": study_with("boin", safeguards=True)}


@pytest.mark.parametrize(
    ("rows", "as_of", "code", "words"),
    [
        (
            cohort((2, 2), 0, [40] * 3) + cohort((2, 2), 41, size=1),
            42,
            "late_dlts",
            "d22 has 3 DLTs in 3 assessed patients (of 4 treated)",
        ),
        (cohort((2, 2), 0, [5, 6], size=2), 7, "pause_cohort", "has 2 DLTs in 2 patients"),
        (cohort((2, 2), 0, last_seen=[5, None, None]), 28, "replace_leavers", "1 more patient"),
    ],
)
def test_a_safeguard_that_is_off_is_a_caution_where_it_would_act(rows, as_of, code, words):
    assert words in cautions(recommend(rows, as_of))[code]
    assert code not in cautions(recommend(rows, as_of, study=GUARDED))


def test_a_step_without_a_cleared_dose_is_a_caution_of_coherence():
    rows = cohort((2, 2), 0, last_seen=5) + cohort((1, 2), 28, last_seen=30)
    rows += cohort((1, 1), 56)
    study = study_with(start_up_path="11 13")
    found = recommend(rows, 84, study=study)
    assert found.dose == (1, 3)
    assert "no cleared dose has d13 within reach" in cautions(found)["coherence"]


def test_a_selection_on_too_few_assessed_is_a_caution_of_select_tried():
    small = study_with(sufficient_patients=3, start_up_path="22")
    found = recommend(cohort((2, 2), 0, last_seen=[5, None, None]), 28, study=small)
    assert "d22 has 2 assessed patients" in cautions(found)["select_tried"]


@pytest.mark.parametrize(
    ("dlts", "assessed", "raised"),
    # P(rate > 0.3) is 0.92, 0.84, 0.74, 0.85, 0.79 and, on one DLT, 0.91.
    [(2, 3, True), (2, 4, True), (2, 5, False), (4, 9, True), (4, 10, False), (1, 1, False)],
)
def test_observed_toxicity_at_the_dose_to_be_given(dlts, assessed, raised):
    rows = cohort((1, 1), 0, [40] * dlts, assessed) + cohort((1, 1), 0, size=3, last_seen=9)
    found = recommend(rows, 84, "boin", study_with("boin"))
    assert found.dose == (1, 1) and ("observed_toxicity" in cautions(found)) == raised


def test_observed_toxicity_below_the_dose_gives_the_counts_beside_the_estimate():
    rows = cohort((1, 1), 0, [40, 41]) + cohort((2, 5), 28)
    found = recommend(rows, 112, **BOIN)
    assert found.dose == (2, 5) and cautions(found)["observed_toxicity"] == (
        "d11, below d25, has 2 DLTs in 3 patients: on those counts alone P(toxicity > 0.3) is 0.92. "
        "The design estimates its toxicity at 67%."
    )
    beside = cohort((1, 5), 0, [40, 41]) + cohort((2, 1), 28)
    assert "observed_toxicity" not in cautions(recommend(beside, 112, **BOIN))


def test_not_safe_needs_data_and_a_history_is_data(monkeypatch):
    def codes(rows):
        return list(cautions(recommend(rows, 1, "pocrm")))

    assert codes(cohort((2, 2), 0, [0.5], size=1)) == ["not_safe"]
    assert codes([]) == []  # though the prior's P(safe) is 0.15
    monkeypatch.setattr(MethodSettings, "has_history", True)
    assert codes([]) == ["not_safe"]


def test_a_selection_that_stands_is_judged_on_todays_data():
    rows = cohort((2, 2), 0, [40] * 3, activity=9)
    study = study_with(safeguards=True, sufficient_patients=3)
    study = study.with_changes({"grid": {"barred": "11 12 13 14 15 21 23 24 25"}})
    assert not recommend(cohort((2, 2), 0, activity=9), 28, study=study).cautions
    found = recommend(rows, 41, study=study)
    assert found.dose == (2, 2) and "3 DLTs and 3 responses in 3 patients" in repr(found)
    assert list(cautions(found)) == ["not_safe", "observed_toxicity", "earlier_stop"]
    assert "of late_dlts" in cautions(found)["not_safe"]


def test_an_as_of_date_a_year_on_is_a_caution_before_anyone_is_treated():
    rows = cohort((2, 2), "2026-02-02")
    assert "372 days before" in cautions(recommend(rows, "2027-02-09"))["doubtful_reading"]
    assert not recommend(rows, "2026-08-09").cautions
    assert not recommend(cohort((1, 1), "2026-02-02", ["2026-02-09"] * 3), "2027-04-09").cautions


def test_nobody_evaluable():
    found = recommend(cohort((2, 2), 0, last_seen=5), 28)
    assert found.dose == (2, 2) and "(P1, P2, P3)" in cautions(found)["nobody_evaluable"]


def test_what_is_left_out_is_said_and_changes_nothing():
    clean = cohort((2, 2), 0, [10])
    untidy = cohort((2, 2), 0, [10, 90], activity=[20, None, 110]) + cohort((2, 3), 120)
    found, expected = recommend(untidy, 100), recommend(clean, 100)
    pd.testing.assert_frame_equal(found.doses, expected.doses)
    assert found.to_dict()["inputs_sha256"] == expected.to_dict()["inputs_sha256"]
    assert recommend(clean, 99).to_dict()["inputs_sha256"] != expected.to_dict()["inputs_sha256"]
    assert "P2 (day 90): beyond the 3-cycle window" in cautions(found)["left_out"]
    for cause in ("start after the as-of", "after their DLT", "activity after the as-of"):
        assert any(cause in note for note in found.notes), cause


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"activity": 86}, "beyond the 3-cycle window"),
        ({"activity": 101}, "after the as-of time"),
    ],
)
def test_responses_that_are_left_out_are_a_caution_if_they_would_decide(columns, cause):
    found = recommend(cohort((2, 2), 0, **columns), 100)
    assert found.dose == (1, 3) and cause in cautions(found)["left_out"]
    assert "With them, the decision would be to treat a new cohort" in cautions(found)["left_out"]
    waiting = cohort((2, 2), 0, **columns) + cohort((1, 3), 95)
    assert not recommend(waiting, 100).cautions


def test_pathways_carry_the_cautions_of_their_decisions():
    rows = cohort((1, 1), 0, [40])
    paths = jt.pathways(study_with("boin"), table(rows), 84, "boin", 1).set_index("dlts_1")
    assert ["observed_toxicity" in paths.loc[n, "cautions"] for n in range(4)] == [0, 0, 1, 1]
    # `surface` exempts the lowest dose from its criterion, and so goes on where that fails.
    design = {"none_threshold": 0.999, "rules": {"safety_threshold": 0.5}}
    strict = EVERY.with_changes({"designs": {"surface": design}})
    paths = jt.pathways(strict, table(rows), 84, "surface", 1, sampler="importance")
    assert set(paths["cautions"][paths["dlts_1"] == 0]) == {""}
    assert "not_safe" in " ".join(paths["cautions"])


def test_the_dose_for_backfill_is_cautioned_too():
    staggered = {"accrual": {"pattern": "poisson", "patients_per_cycle": 3}}
    study = EVERY.with_changes(staggered | {"designs": {"boin12": {"rules": {"backfill": True}}}})
    rows = cohort((1, 1), 0, [60, 61, 62], activity=9) + cohort((1, 2), 56)
    waiting = recommend(rows[1:] + cohort((1, 1), 0, size=1, activity=9), 70, study=study)
    assert (waiting.action, waiting.backfill_dose) == ("wait", (1, 1))
    assert "d11 has 2 DLTs in 3" in cautions(waiting)["observed_toxicity"]
    assert "backfill would go to no dose" in cautions(recommend(rows, 70, study=study))["late_dlts"]
