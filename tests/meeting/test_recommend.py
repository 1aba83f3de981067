import json

import numpy as np
import pandas as pd
import pytest

import jtite_jax as jt
import reference
import validate_recommend
from jtite_jax.results import diagnostics
from listings import cohort, outcome, recommend
from reference import STUDY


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
    first, second = (recommend(rows, 56, "pocrm", sampler="auto").to_dict() for _ in range(2))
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


def test_no_patients_yet():
    found = recommend([], 0, "pocrm")
    assert outcome(found) == ("treat", (2, 2), None)
    assert 0.1 < found.to_dict()["p_safe"][1][1] < 0.2


def test_the_bank_warns_beyond_the_size_it_is_accurate_for(monkeypatch):
    assert not list(diagnostics.size_concerns("importance", 150))
    assert "up to 150 patients; with 151" in next(
        iter(diagnostics.size_concerns("importance", 151))
    )
    monkeypatch.setattr(diagnostics, "MAX_BANK_PATIENTS", 2)  # a trial of 151 would compile anew
    with pytest.warns(jt.JtiteWarning, match="up to 2 patients; with 3"):
        recommend(cohort((2, 2), 0), 28, "pocrm")


def test_a_threshold_within_monte_carlo_error_is_flagged():
    rows = cohort((2, 2), 0, activity=9) + cohort((2, 3), 28, activity=40)
    clear = recommend(rows, 56, "blrm")
    p_safe = clear.to_dict()["p_safe"][clear.dose[0] - 1][clear.dose[1] - 1]
    edgy = STUDY.with_changes({"rules": {"safety_threshold": p_safe - 0.00001}})
    assert any("P(safe)" in call for call in recommend(rows, 56, "blrm", edgy).close_calls)
    assert not any("P(safe)" in call for call in clear.close_calls)


def test_each_pathway_is_the_decision_on_that_outcome():
    rows = cohort((2, 2), 0, activity=9) + cohort((2, 3), 28, [40])
    now = recommend(rows, 56, "pocrm")
    assert len(now.pathways) == 20
    for path in now.pathways.iloc[::3].itertuples():
        added = cohort(now.dose, 56, size=path.neither) + cohort(
            now.dose, 56, size=path.activity_only, activity=70
        )
        added += cohort(now.dose, 56, size=path.dlt_only, dlt=70)
        added += cohort(now.dose, 56, size=path.both, dlt=70, activity=70)
        then = recommend(rows + added, 84, "pocrm")
        assert (then.action, then.dose) == (
            path.action,
            None if pd.isna(path.level1) else (path.level1, path.level2),
        )


def test_averaging_weights_each_orderings_posterior():
    rows = cohort((2, 2), 0, [10], activity=5) + cohort((1, 3), 28)

    def p_safe(**pocrm):
        study = STUDY.with_changes({"designs": {"pocrm": pocrm}})
        return recommend(rows, 56, "pocrm", study).to_dict()

    averaged = p_safe(average_orderings=True)
    each = [p_safe(toxicity={"ordering_masses": 1 + 1e6 * row})["p_safe"] for row in np.eye(5)]
    expected = np.average(each, axis=0, weights=averaged["ordering_toxicity"])
    np.testing.assert_allclose(averaged["p_safe"], expected, atol=0.01)
