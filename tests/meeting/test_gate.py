"""One gate for every dose: by hand, and on random untidy trials against the rules in plain Python."""

import html
from collections import Counter

import pandas as pd
import pytest

import jtite_jax as jt
import validate_gate
from jtite_jax.report.html import as_html
from jtite_jax.report.meeting import report_blocks, summary_blocks
from listings import EVERY, cautions, cohort, outcome, recommend, table
from reference import DATA, GRID

FROM_D11 = EVERY.with_changes({"grid": {"start": [1, 1]}})
GUARDED = FROM_D11.with_changes({"rules": {"safeguards": True}})
CASES = DATA / "cases" / "0.7.0"
STAGGERED = {"pattern": "fixed", "patients_per_cycle": 4}
ONE_AGENT = {"grid": {"barred": "21 22 23 24 25"}}
CLEAN = cohort((1, 1), 0, activity=9)


def kept_out(found, dose):
    return found.doses["kept_out_by"][GRID.index(dose)]


def test_a_wrong_dose_is_filled_only_without_coherence_and_never_in_silence():
    rows = CLEAN + cohort((1, 3), 30, size=1)
    guarded, plain = (recommend(rows, 33, study=study) for study in (GUARDED, FROM_D11))
    assert guarded.action == "wait" and "P4 had d13" in cautions(guarded)["departure"]
    assert (plain.dose, set(cautions(plain))) == ((1, 3), {"departure", "coherence"})


def test_a_dose_that_the_rules_allow_is_filled_though_the_design_preferred_another():
    for dose in ((1, 1), (1, 2), (2, 1)):
        found = recommend(CLEAN + cohort(dose, 30, size=1), 33, study=GUARDED)
        assert (found.dose, found.next_patients, found.cautions) == (dose, 2, [])


def test_a_trial_may_begin_below_its_starting_dose_but_not_above():
    study = GUARDED.with_changes({"grid": {"start": [1, 2]}})
    assert recommend(cohort((1, 1), 0, size=1), 3, study=study).dose == (1, 1)
    assert recommend(cohort((1, 3), 0, size=1), 3, study=study).action == "wait"
    assert recommend(cohort((1, 3), 0, size=1), 30, "boin", study).dose == (1, 2)


@pytest.mark.parametrize(("size", "is_tried"), [(1, False), (2, False), (3, True)])
def test_a_forbidden_dose_is_tried_only_once_a_whole_cohort_is_assessed_there(size, is_tried):
    wrong = CLEAN + cohort((1, 4), 30, size=size)
    for rows, day in ((wrong, 60), (wrong + cohort((1, 1), 60), 90)):
        found = recommend(rows, day, study=GUARDED)
        assert ("not reachable" not in kept_out(found, (1, 5))) == is_tried
        assert ("no evidence of safety" not in " ".join(found.explanation)) == is_tried


def test_an_earlier_whole_cohort_does_not_vouch_for_a_later_one_at_a_forbidden_dose():
    rows = CLEAN + cohort((1, 3), 30) + cohort((1, 2), 60, [65]) + cohort((1, 3), 90, size=1)
    assert recommend(rows, 93, study=GUARDED).action == "wait"


def test_one_wrong_dose_in_a_cohort_leaves_a_place_at_the_right_one():
    rows = cohort((1, 1), 0, cohort=1) + cohort((1, 2), 30, size=2, cohort=2)
    found = recommend(rows + cohort((1, 4), 31, size=1, cohort=2), 33, study=GUARDED)
    assert (found.dose, found.next_patients) == ((1, 2), 1)
    assert "P6 had d14" in cautions(found)["departure"]


def test_a_backfill_patient_at_a_forbidden_dose_opens_nothing():
    rows = cohort((1, 1), 0, cohort=1) + cohort((1, 4), 5, size=1, cohort="backfill")
    found = recommend(rows, 40, study=GUARDED)
    assert (
        "not reachable" in kept_out(found, (1, 5)) and "P4 had d14" in cautions(found)["departure"]
    )


def test_a_dose_that_only_a_forbidden_jump_reached_is_never_offered_in_silence():
    rows = cohort((1, 1), 0) + cohort((1, 4), 30, activity=40) + cohort((1, 1), 120)
    found = recommend(rows, 250, study=GUARDED.with_changes({"trial": {"max_patients": 9}}))
    assert found.dose == (1, 4) and "P4, P5, P6 had d14" in cautions(found)["departure"]


def test_a_late_dlt_below_stops_the_filling_and_the_joining():
    growing = GUARDED.with_changes({"trial": {"max_cohort_size": 6}, "accrual": STAGGERED})
    for size, study in ((1, GUARDED), (3, growing)):
        rows = cohort((1, 1), 0, [34]) + cohort((1, 2), 30, size=size)
        before, after = (recommend(rows, day, study=study) for day in (33, 35))
        assert (before.dose or before.join_dose) == (1, 2) and "departure" not in cautions(before)
        assert (after.dose, after.join_dose) == (None, None)
        assert "would not open a cohort" in cautions(after)["departure"]


def test_a_dose_other_than_the_recorded_one_is_a_departure(tmp_path):
    said = recommend(CLEAN, 28, study=GUARDED, record=tmp_path)
    other = next(dose for dose in ((1, 1), (1, 2)) if dose != said.dose)
    found = recommend(CLEAN + cohort(other, 30, size=1), 33, study=GUARDED, record=tmp_path)
    assert (
        found.dose == other and "meeting of day 28 said to treat at" in cautions(found)["departure"]
    )


def test_a_record_says_nothing_of_a_decision_that_fell_due_after_it(tmp_path):
    said = recommend(CLEAN, 28, study=GUARDED, record=tmp_path)
    other = next(dose for dose in ((1, 1), (1, 2)) if dose != said.dose)
    rows = CLEAN + cohort(said.dose, 30) + cohort(other, 60, size=1)
    assert "departure" not in cautions(recommend(rows, 63, study=GUARDED, record=tmp_path))


def test_single_dlts_at_several_doses_add_up():
    """3 in 4 pooled has P(rate > 0.3) = 0.97; 2 in 3 has 0.92."""
    rows = [
        row for n, dlt in enumerate(([], [70], [71], [72]), 1) for row in cohort((1, n), 0, dlt, 1)
    ]
    study = EVERY.with_changes(
        {"trial": {"cohort_size": 1}, "rules": {"safeguards": ["late_dlts"]}}
    )
    found = recommend(rows, 80, "boin", study)
    assert ["too many DLTs" in kept_out(found, (1, n)) for n in (3, 4, 5)] == [False, True, True]
    rows = cohort((1, 1), 0, [70], 2) + cohort((1, 2), 30, [71], 2) + cohort((1, 3), 60, size=2)
    found = recommend(rows, 90, "boin", FROM_D11.with_changes({"trial": {"cohort_size": 2}}))
    assert "the doses below it together have 2 DLTs in 4" in cautions(found)["observed_toxicity"]


def test_backfill_needs_a_dose_that_is_cleared_today():
    study = GUARDED.with_changes(
        {"accrual": STAGGERED, "designs": {"boin12": {"rules": {"backfill": True}}}}
    )
    rows = cohort((1, 1), 0, activity=9, cohort=1) + cohort((1, 2), 30, cohort=2)
    for dlts, dose in (([33], (1, 1)), ([33, 34], None)):
        extra = cohort((1, 1), 31, dlts, 2, cohort="backfill")
        later = (
            rows
            + cohort((1, 2), 60, cohort=3)
            + [row | {"start": 61, "dlt": row["dlt"] and 62} for row in extra]
        )
        assert recommend(later, 70, study=study).backfill_dose == dose


def test_boin12_goes_down_past_neighbours_that_the_safeguards_close():
    listing = CASES / "plain.toml", CASES / "boin12-dead-end.csv", "2027-06-23", "boin12"
    assert outcome(jt.recommend(*listing)) == ("treat", (1, 1), None)


def test_an_amendment_with_a_new_dose_leaves_the_recorded_days_as_they_were(tmp_path):
    then = jt.load_study(CASES / "suff-12.toml")
    jt.recommend(then, CASES / "amended-before.csv", "2027-04-16", "boin", record=tmp_path)
    now = then.with_changes(
        {
            "rules": {"sufficient_patients": 6},
            "grid": {"agent1": {"doses": [5, 10, 20, 40]}, "start": [2, 1]},
        }
    )
    listing = CASES / "amended-past.csv", "2027-05-24", "boin"
    assert "earlier_stop" in cautions(jt.recommend(now, *listing))
    assert "earlier_stop" not in cautions(jt.recommend(now, *listing, record=tmp_path))


def test_a_new_dose_level_does_not_make_departures_of_the_steps_that_were_recorded(tmp_path):
    then = jt.load_study(CASES / "accelerated.toml")
    rows = pd.DataFrame(
        {"patient": [*"ABC"], "dose1": [10, 20, 40], "start": [1, 31, 61], "dlt": None}
    )
    for known, day in ((1, 30), (2, 60)):
        jt.recommend(then, rows[:known], day, "boin", record=tmp_path)
    now = then.with_changes({"grid": {"agent1": {"doses": [10, 15, 20, 30, 40, 60]}}})
    found = jt.recommend(now, rows, 90, "boin", record=tmp_path)
    assert (found.dose, set(cautions(found))) == ((6, 1), {"record_changed"})


def test_a_selection_shows_the_figure_that_made_it():
    found = jt.recommend(
        CASES / "4x4.toml", CASES / "toxic-candidate.csv", "2028-08-01", "surface", "importance"
    )
    best = found.doses[found.doses["eligible"]].nlargest(1, "merit").iloc[0]
    assert (best["level1"], best["level2"]) == found.dose
    assert f"selection score, which is {best['merit']:.3f}" in repr(found)
    assert "would have won, d23, is kept out: it has 5 assessed patients" in found.reason
    assert found.details["candidates"] == [found.dose]  # the next best, d24, has 3 DLTs in 6
    assert "selection score" in as_html(summary_blocks(found, False))


def test_boin_shows_its_isotonic_estimates():
    """(1.05/3.1 and 0.05/3.1 are out of order, and pool to 1.1/6.2.)"""
    study = FROM_D11.with_changes({"trial": {"max_patients": 6}})
    found = recommend(cohort((1, 1), 0, [40]) + cohort((1, 2), 30), 150, "boin", study)
    assert outcome(found) == ("stop", (1, 2), "max_patients")
    assert found.doses["isotonic"].dropna().tolist() == pytest.approx([1.1 / 6.2] * 2, abs=1e-3)
    page = as_html(summary_blocks(found, False))
    assert "isotonic estimate" in page and "utility" not in page


def test_the_answer_and_its_page_name_the_options_and_the_record(tmp_path):
    plain = jt.recommend(GUARDED, table(CLEAN), 28, "boin12")
    assert "No option was used. No record of earlier meetings was read." in repr(plain)
    options = {"close_cohort": True, "seed": 3, "record": tmp_path / "meetings"}
    found = [jt.recommend(GUARDED, table(CLEAN), day, "boin12", **options) for day in (28, 29)][-1]
    said = "Options used: close_cohort, seed = 3. The record 'meetings' was read, with 1 earlier meeting."
    assert said in repr(found) and said in html.unescape(as_html(report_blocks(found)))
    assert found.to_dict()["options"]["close_cohort"] is True


@pytest.mark.filterwarnings("ignore:.*the prior")
def test_no_dose_is_offered_in_any_way_that_the_plain_rules_forbid():
    """A sample; scripts/validate_gate.py runs more, with every method."""
    met = Counter()
    for method, trials in {"boin12": 6, "boin": 3, "surface": 4}.items():
        met += validate_gate.check(method, trials, seed=0)
    assert set(met) >= {"new", "fill", "join", "backfill", "select", "candidate"}
    assert set(met) >= {"departure", "not filled", "backfill refused"}


@pytest.mark.parametrize("label", ["1", "BF1"])
def test_patients_who_start_together_outside_the_latest_cohort_do_not_vouch_for_each_other(label):
    """Two of them get d13 while nobody is assessed: late for the first cohort, or as backfill."""
    rows = cohort((1, 1), 0, size=1, cohort="1") + cohort((1, 1), 5, size=1, cohort="2")
    found = recommend(rows + cohort((1, 3), 12, size=2, cohort=label), 70, study=GUARDED)
    assert "not reachable" in kept_out(found, (1, 4))
    assert "P3, P4 had d13" in cautions(found)["departure"]


def test_a_whole_cohort_at_a_forbidden_dose_counts_alike_under_one_label_or_two():
    rows = cohort((1, 1), 0, cohort=1) + cohort((1, 4), 30, size=1, cohort=2)
    one, two = (
        recommend(rows + cohort((1, 4), 31, size=2, cohort=label), 60, study=GUARDED)
        for label in (2, 3)
    )
    assert one.doses["kept_out_by"].equals(two.doses["kept_out_by"])
    assert (two.dose, two.next_patients) == (one.dose, 3)
    assert all(f"{names} had d14" in cautions(two)["departure"] for names in ("P4", "P5, P6"))


def test_backfill_at_a_dose_that_is_not_cleared_is_a_departure_and_opens_nothing():
    rows = cohort((1, 1), 0, cohort=1) + cohort((1, 2), 30, cohort=2)
    lawful, untried = (
        recommend(rows + cohort(dose, 60, size=2, cohort="backfill"), 90, study=GUARDED)
        for dose in ((1, 1), (1, 3))
    )
    assert "departure" not in cautions(lawful)
    assert "P7, P8 had d13" in cautions(untried)["departure"]
    assert "(not cleared)" in cautions(untried)["departure"]
    assert "not reachable" in kept_out(untried, (1, 4))


def test_a_latecomer_is_told_that_the_dose_was_judged_when_the_cohort_opened():
    rows = cohort((1, 1), 0, size=2, cohort=1) + cohort((1, 3), 9, size=1, cohort=1)
    said = cautions(recommend(rows, 12, study=GUARDED))["departure"]
    assert "When the cohort opened on day 0, the rules forbade that dose" in said


@pytest.mark.parametrize("dlts", [[55], [55, 60]])
def test_a_first_cohort_above_the_start_leaves_the_start_open_whatever_its_dlts(dlts):
    """With two DLTs the next cohort is forbidden too, and that must not be what opens d22."""
    rows = cohort((2, 3), 0, dlts) + cohort((1, 3), 36, [45, 48], size=4)
    found = recommend(rows, 68, study=GUARDED.with_changes({"grid": {"start": [2, 2]}}))
    assert "not in reach of a cleared dose" not in kept_out(found, (2, 2))


@pytest.mark.parametrize("size", [1, 3, 4])
def test_a_fill_or_a_join_repeats_the_departure_on_which_its_cohort_rested(size):
    """d13 was given too early, beside the d12 that has since cleared the way to it."""
    rows = cohort((1, 1), 0, cohort=1) + cohort((1, 2), 30, cohort=2)
    rows += cohort((1, 3), 31, cohort=3)
    study = GUARDED.with_changes({"trial": {"max_cohort_size": 6}, "accrual": STAGGERED})
    above, below = (
        recommend(rows + cohort(dose, 61, size=size, cohort=4), 63, study=study)
        for dose in ((1, 4), (1, 2))
    )
    assert [found.dose or found.join_dose for found in (above, below)] == [(1, 4), (1, 2)]
    assert "P7, P8, P9 had d13" in cautions(above)["departure"]
    assert "departure" not in cautions(below)


@pytest.mark.parametrize(("design", "dose"), [("boin", (1, 2)), ("boin12", (1, 1))])
def test_a_design_comes_down_from_a_toxic_jump_past_the_doses_that_it_skipped(design, dose):
    study = GUARDED.with_changes(ONE_AGENT)
    assert recommend(CLEAN + cohort((1, 4), 30, [35, 36]), 130, design, study).dose == dose


def test_a_second_cohort_at_a_forbidden_dose_does_not_silence_the_departure():
    rows = CLEAN + cohort((1, 4), 30, activity=40) + cohort((1, 4), 60, activity=70)
    found = recommend(
        rows + cohort((1, 1), 120), 250, study=GUARDED.with_changes({"trial": {"max_patients": 12}})
    )
    assert found.dose == (1, 4) and "P4, P5, P6 had d14" in cautions(found)["departure"]


def test_nobody_evaluable_names_those_who_left_and_not_those_set_aside_after_them():
    rows = CLEAN + cohort((1, 2), 30, last_seen=40) + cohort((1, 4), 60, size=2)
    assert "(P4, P5, P6)" in cautions(recommend(rows, 95, study=GUARDED))["nobody_evaluable"]


def test_a_forbidden_step_of_one_level_does_not_hide_the_one_before_it():
    rows = cohort((1, 1), 0, [40, 41]) + cohort((1, 2), 60) + cohort((1, 3), 120)
    found = recommend(rows, 220, "boin", GUARDED.with_changes(ONE_AGENT))
    said = " ".join(caution["text"] for caution in found.cautions)
    assert found.dose == (1, 3) and "P4, P5, P6 had d12" in said and "P7, P8, P9 had d13" in said


def test_a_second_forbidden_jump_does_not_hide_the_first():
    rows = CLEAN + [row for day in (30, 60, 90) for row in cohort((1, 3), day, activity=day + 9)]
    found = recommend(
        rows + cohort((1, 5), 125, size=1), 160, "boin", GUARDED.with_changes(ONE_AGENT)
    )
    named = " ".join(caution["text"] for caution in found.cautions)
    assert found.dose == (1, 4) and "P4, P5, P6 had d13" in named and "P13 had d15" in named


@pytest.mark.parametrize("study", [FROM_D11, GUARDED])
@pytest.mark.parametrize("size", [1, 3])
def test_an_old_departure_is_not_named_once_its_dose_is_reached_by_the_rules(study, size):
    rows = CLEAN + cohort((1, 3), 30, size=size) + cohort((1, 2), 60)
    rows += [row for day in (90, 120, 150) for row in cohort((1, 3), day)]
    found = recommend(rows, 300, "boin", study.with_changes(ONE_AGENT))
    assert found.dose == (1, 4) and "departure" not in cautions(found)
