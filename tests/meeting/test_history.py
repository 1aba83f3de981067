"""One history: what a meeting said binds the later ones, and the log agrees with both."""

from functools import partial

import pandas as pd
import pytest

import jtite_jax as jt
from jtite_jax.meeting import close_calls, replay
from jtite_jax.meeting.analysis import analyse, as_simulated
from listings import EVERY, cautions, cohort, outcome, recommend, study_with, table
from reference import DATA, STUDY

# Day 56 is a decision point. A DLT on day 60 makes it likely that no dose is acceptable, and
# responses on day 66 make that unlikely again.
FADING = cohort((1, 1), 0, [14, 60]) + cohort((1, 1), 28, [40], activity=[None, 66, 66])


def with_error(error, design, states, *others):
    taken, unreliable = as_simulated(design, states, *others)
    estimates = taken.assessment._replace(certainty=taken.assessment.certainty + error)
    return analyse(design.plan, states, estimates), unreliable


def test_the_end_of_enrolment_binds_from_any_day():
    before, that_day, later = (recommend(FADING, d, "surface") for d in (59, 60, 67))
    assert [found.action for found in (before, that_day, later)] == ["treat", "wait", "wait"]
    figure = f"at {that_day.details['p_none']:.2f}, above the none_threshold of 0.8"
    assert "ends early, at 6 of 60" in that_day.reason and figure in that_day.reason
    assert "on the data of day 60" in later.reason and figure in later.reason
    assert "The wait is for P3, P5, P6; decide again by day 112." in later.reason
    assert later.details["p_none"] < 0.75
    assert "Today's data alone would say to treat" in cautions(later)["earlier_stop"]
    assert later.log["date"].tolist() == ["day 28", "day 56", "day 60", "day 67"]


def test_an_end_that_only_a_meetings_sampler_gives_binds_too(monkeypatch):
    """P(none) rises day by day, crosses its threshold on day 63, and falls on day 64."""
    rows = FADING[:4] + cohort((1, 1), 28, size=2, activity=64)

    def meet(as_of, threshold):
        study = EVERY.with_changes({"designs": {"surface": {"none_threshold": threshold}}})
        return recommend(rows, as_of, "surface", study, "nuts")

    threshold = meet(63, 0.99).details["p_none"] - 1e-4
    monkeypatch.setattr(replay, "as_simulated", partial(with_error, -0.03))
    assert "Enrolment ended early on the data of day 6" in meet(65, threshold).reason


@pytest.mark.parametrize("error", [0, 0.5])
def test_a_meeting_says_so_if_the_simulators_sampler_decides_otherwise(monkeypatch, error):
    monkeypatch.setattr(close_calls, "as_simulated", partial(with_error, error))
    found = recommend(FADING, 59, "surface", sampler="nuts")
    said = [call for call in found.close_calls if close_calls.OTHER_SAMPLER in call]
    assert found.action == "treat" and len(said) == bool(error)
    assert all("could be to wait, with enrolment ended" in call for call in said)


def test_a_pathway_keeps_an_end_of_enrolment_from_within_a_cycle():
    """All have responded, so P(none) falls while the two without a DLT are followed further."""
    rows = cohort((1, 1), 0, [14], activity=10)

    def with_threshold(value):
        return EVERY.with_changes({"designs": {"surface": {"none_threshold": value}}})

    at_decision_point, at_end_of_wait = (
        recommend(rows, day, "surface", with_threshold(0.99)).details["p_none"] for day in (28, 55)
    )
    study = with_threshold((at_decision_point + at_end_of_wait) / 2)
    paths = jt.pathways(study, table(rows), 27, "surface", 1, sampler="importance")
    assert paths[["action", "day", "cautions"]].to_numpy().tolist() == [
        ["stop", 84, "earlier_stop"]
    ]
    found = recommend(rows, 27 + 84, "surface", study)
    assert (found.action, list(cautions(found))) == ("stop", ["earlier_stop"])


def test_a_pathway_keeps_a_stop_from_within_a_cycle():
    """BOIN's estimate is 1/(1 + 8/3) on day 28, so it stays; on day 55 it is 0.16, and goes up."""
    rows, study = cohort((1, 1), 0, [14], size=9), study_with("boin", sufficient_patients=9)
    paths = jt.pathways(study, table(rows), 27, "boin", 1)
    [end] = paths[["day", "stop_reason", "cautions"]].to_numpy().tolist()
    assert end == [28, "sufficient_information", "earlier_stop"]
    found = recommend(rows, 27 + 28, "boin", study)
    assert end[1:] == [found.stop_reason, *cautions(found)]


def test_patients_enrolled_after_the_end_are_named():
    found = recommend(FADING + cohort((1, 1), 70, activity=80), 98, "surface")
    said = cautions(found)["earlier_stop"]
    assert found.action == "treat" and "day 60 the decision was to end enrolment" in said
    assert "P7, P8, P9" in said


def test_a_stop_stands_from_the_next_day():
    rows = cohort((2, 2), 0, [29], activity=9)
    study = study_with("boin", sufficient_patients=3).with_changes(
        {"grid": {"barred": "23 24 25 13 14 15"}}
    )
    stop = ("stop", (2, 2), "sufficient_information")
    assert outcome(recommend(rows, 28, "boin", study)) == stop
    later = recommend(rows, 30, "boin", study)
    assert outcome(later) == stop and "day 28, and nobody has started since" in later.reason
    assert "Today's data alone would say to treat at" in cautions(later)["earlier_stop"]


def test_a_stop_for_too_safe_is_withdrawn_when_late_dlts_refute_it_and_nobody_is_enrolled():
    listing, guarded = DATA / "cases/0.1.0/too-safe.csv", study_with(safeguards=True)
    assert jt.recommend(guarded, listing, "2026-08-18", "boin12").stop_reason == "highest_too_safe"
    found = jt.recommend(guarded, listing, "2026-08-23", "boin12")
    assert found.action == "stop" and found.stop_reason != "highest_too_safe"
    assert "d25 has 6 DLTs in 6 patients, so that conclusion is withdrawn" in found.reason
    assert "enrolment stays ended" in cautions(found)["earlier_stop"]


def test_closing_a_cohort_does_not_close_it_before_its_last_patient_came():
    rows = cohort((1, 1), 0, [5], size=1) + cohort((1, 1), 9, size=1)
    assert recommend(rows[:1], 6, close_cohort=True).stop_reason == "no_admissible_dose"
    assert "earlier_stop" not in cautions(recommend(rows, 37, close_cohort=True))


def test_an_exclusion_stands_though_later_patients_do_well():
    rows = cohort((2, 2), 0, [5, 6, 7]) + cohort((2, 2), 28, activity=40)
    found = recommend(rows + cohort((2, 2), 56, activity=60) + cohort((2, 2), 84), 200).to_dict()
    assert all("hard safety" in why for why in found["kept_out_by"][1][1:])
    assert found["action"] == "treat" and found["dose"] in ([1, 2], [2, 1])


def test_the_log_and_a_stop_that_was_overrun():
    listing = pd.read_csv(DATA / "cases/0.1.0/stop-forgotten.csv")
    added = listing.tail(3).assign(patient=[*"ABC"], start=340, dlt=None, activity=None, cohort=13)
    found = jt.recommend(STUDY, pd.concat([listing, added]), 392, "pocrm", "importance")
    said = cautions(found)["earlier_stop"]
    assert "day 336" in said and "A, B, C" in said and "stands" not in found.reason
    log, columns = (
        found.log.set_index("date"),
        ["patients", "action", "dose", "given_next", "followed"],
    )
    assert log.loc["day 336", columns].tolist() == [36, "stop", (1, 3), (1, 3), False]
    for day in (28, 112, 224):
        then = jt.recommend(STUDY, listing, day, "pocrm", "importance")
        expected = [then.action, then.dose, then.doses["dlts"].sum()]
        assert log.loc[f"day {day}", ["action", "dose", "dlts"]].tolist() == expected


@pytest.mark.filterwarnings("ignore:.*responses that are not counted")
@pytest.mark.parametrize(
    ("as_of", "dates"), [(20, [20]), (28, [28]), (40, [40]), (56, [28, 56]), (70, [28, 70])]
)
def test_the_log_ends_with_todays_answer_and_pathways_begin_with_it(as_of, dates):
    rows = cohort((2, 2), 0, activity=[35, 35, None])
    found = recommend(rows, as_of)
    assert found.log["date"].tolist() == [f"day {day}" for day in dates]
    assert found.log.iloc[-1][["action", "dose"]].tolist() == [found.action, found.dose]
    [(waited, dose)] = set(
        jt.pathways(EVERY, table(rows), as_of, "boin12", 1)[["waited_1", "dose_1"]].itertuples(
            index=False
        )
    )
    assert waited == (found.action == "wait") and (waited or dose == "d{}{}".format(*found.dose))
