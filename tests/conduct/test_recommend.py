import json

import numpy as np
import pandas as pd
import pytest

import jtite_jax as jt
import reference
import validate_recommend
from reference import STUDY

COLUMNS = ["patient", "dose1", "dose2", "start", "dlt", "activity", "last_seen", "cohort"]


def cohort(dose, start, dlts=(), size=3, activity=None, last_seen=None, label=None):
    """Times are days."""
    times = [*dlts, *[None] * (size - len(dlts))]
    return [[*STUDY.grid.amounts(dose), start, dlt, activity, last_seen, label] for dlt in times]


def recommend(rows, as_of, design="boin12", study=STUDY, **options):
    listing = pd.DataFrame([[f"P{n}", *row] for n, row in enumerate(rows, 1)], columns=COLUMNS)
    return jt.recommend(study, listing, as_of, design, **options)


@pytest.mark.parametrize("design", ["pocrm", "blrm"])
def test_accuracy_through_listings(design):
    """A sample; scripts/validate_recommend.py runs them all."""
    cases = (
        reference.posteriors(design, "typical")[::25] + reference.posteriors(design, "extreme")[:1]
    )
    found = validate_recommend.recommended(cases, 0)
    standard = reference.STANDARD["recommend"]
    assert reference.worst_errors(cases, found).max() <= standard.worst
    assert reference.accuracy(cases, [found]).rmse <= standard.rmse


def test_nuts_is_repeatable_and_reports_its_checks():
    rows = cohort((2, 2), 0, [10], activity=5) + cohort((1, 3), 28)
    first, second = (recommend(rows, 56, "pocrm").to_dict() for _ in range(2))
    assert first == second == json.loads(json.dumps(first, allow_nan=False))
    [fit] = first["diagnostics"]["fits"]
    assert fit["chains"] == 4 and fit["r_hat"] < 1.01 and fit["effective_size"] > 4000
    assert sum(first["ordering_toxicity"]) == pytest.approx(1, abs=1e-4)
    assert (
        np.less(first["toxicity_lower"], first["toxicity"])
        & np.less(first["toxicity"], first["toxicity_upper"])
    ).all()


@pytest.mark.parametrize(
    ("design", "accrual"),
    [
        ("pocrm", "cohorts"),
        ("blrm", "cohorts"),
        ("boin12", "cohorts"),
        ("pocrm", "staggered"),
        ("boin12", "staggered"),
    ],
)
def test_exported_trials_replay(design, accrual):
    study = STUDY.with_changes(validate_recommend.ACCRUALS[accrual])
    results = jt.simulate(study, [design], ["T3.A1", "T5.A4"], 2)
    for scenario, trial in (("T3.A1", 1), ("T5.A4", 1), ("T5.A4", 2)):
        for same, close in validate_recommend.replay(
            results, design, scenario, trial, "importance"
        ):
            assert same or (close and design == "boin12")  # only its ties are drawn at random


def outcome(found):
    return found.action, found.dose, found.stop_reason


def test_no_patients_yet():
    found = recommend([], 0, "pocrm", sampler="importance")
    assert outcome(found) == ("treat", (2, 2), None)
    assert 0.1 < found.to_dict()["p_safe"][1][1] < 0.2


def test_a_cohort_is_filled_awaited_and_then_left():
    two = cohort((2, 2), 0, size=2)
    assert outcome(recommend(two, 40)) == ("treat", (2, 2), None)
    assert outcome(recommend(two, 40, close_cohort=True)) == ("treat", (1, 3), None)
    three = two + cohort((2, 2), 20, size=1)
    assert recommend(three, 47).action == "wait"
    assert outcome(recommend(three, 48)) == ("treat", (1, 3), None)
    leaving = two + cohort((2, 2), 20, size=1, last_seen=35)
    assert recommend(leaving, 34).action == "wait"
    left = recommend(leaving, 35)
    assert left.action == "treat" and "count as having left" in left.notes[0]


def test_an_exclusion_stands_though_later_patients_do_well():
    rows = (
        cohort((2, 2), 0, [5, 6, 7])
        + cohort((2, 2), 28, activity=40)
        + cohort((2, 2), 56, activity=60)
    )
    found = recommend(rows + cohort((2, 2), 84), 200).to_dict()
    assert all("hard safety" in why for why in found["kept_out_by"][1][1:])
    assert found["action"] == "treat" and found["dose"] in ([1, 2], [2, 1])


def test_hard_safety_at_the_lowest_dose_stops():
    assert outcome(recommend(cohort((1, 1), 0, [3, 4, 5]), 6)) == ("stop", None, "hard_safety")


def test_what_is_left_out_is_noted_and_changes_nothing():
    clean = cohort((2, 2), 0, [10])
    untidy = [row.copy() for row in clean] + cohort((2, 3), 120)
    untidy[0][4], untidy[1][3], untidy[2][4] = 20, 90, 110
    found, expected = recommend(untidy, 100), recommend(clean, 100)
    pd.testing.assert_frame_equal(found.doses, expected.doses)
    assert found.to_dict()["inputs_sha256"] == expected.to_dict()["inputs_sha256"]
    assert recommend(clean, 99).to_dict()["inputs_sha256"] != expected.to_dict()["inputs_sha256"]
    for cause in (
        "start after the as-of time",
        "after their DLT",
        "beyond the 3-cycle window",
        "activity after the as-of",
    ):
        assert any(cause in note for note in found.notes), cause


def test_more_patients_than_planned():
    small = STUDY.with_changes({"trial": {"max_patients": 6}})
    rows = cohort((2, 2), 0, activity=9) + cohort((2, 3), 28, size=4, activity=40)
    assert recommend(rows, 60, study=small).action == "wait"
    found = recommend(rows, 112, study=small)
    assert (
        outcome(found) == ("stop", (2, 3), "max_patients") and "more than the 6" in found.notes[0]
    )


def test_the_bank_warns_beyond_the_size_it_is_accurate_for():
    with pytest.warns(jt.JtiteWarning, match="up to 150 patients; with 151"):
        recommend(cohort((2, 2), 0, [9] * 30, 151, label=1), 90, "pocrm", sampler="importance")


def test_a_threshold_within_monte_carlo_error_is_flagged():
    rows = cohort((2, 2), 0, activity=9) + cohort((2, 3), 28, activity=40)
    clear = recommend(rows, 56, "blrm", sampler="importance")
    p_safe = clear.to_dict()["p_safe"][clear.dose[0] - 1][clear.dose[1] - 1]
    edgy = STUDY.with_changes({"rules": {"safety_threshold": p_safe - 0.00001}})
    assert any(
        "P(safe)" in call
        for call in recommend(rows, 56, "blrm", edgy, sampler="importance").close_calls
    )
    assert not any("P(safe)" in call for call in clear.close_calls)


def test_each_pathway_is_the_decision_on_that_outcome():
    rows = cohort((2, 2), 0, activity=9) + cohort((2, 3), 28, [40])
    now = recommend(rows, 56, "pocrm", sampler="importance")
    assert len(now.pathways) == 20
    for path in now.pathways.iloc[::3].itertuples():
        added = cohort(now.dose, 56, size=path.neither) + cohort(
            now.dose, 56, size=path.activity_only, activity=70
        )
        added += cohort(now.dose, 56, [70] * path.dlt_only, 0) + cohort(
            now.dose, 56, [70] * path.both, 0, 70
        )
        then = recommend(rows + added, 84, "pocrm", sampler="importance")
        assert (then.action, then.dose) == (
            path.action,
            None if pd.isna(path.level1) else (path.level1, path.level2),
        )


def test_averaging_weights_each_orderings_posterior():
    rows = cohort((2, 2), 0, [10], activity=5) + cohort((1, 3), 28)

    def p_safe(**pocrm):
        study = STUDY.with_changes({"designs": {"pocrm": pocrm}})
        return recommend(rows, 56, "pocrm", study, sampler="importance").to_dict()

    averaged = p_safe(average_orderings=True)
    each = [p_safe(toxicity={"ordering_masses": 1 + 1e6 * row})["p_safe"] for row in np.eye(5)]
    expected = np.average(each, axis=0, weights=averaged["ordering_toxicity"])
    np.testing.assert_allclose(averaged["p_safe"], expected, atol=0.01)
