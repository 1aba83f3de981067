"""Meetings that top up, start the randomised stage, close a dose and compare."""

import json

import numpy as np
import pytest

import jtite_jax as jt
from listings import EVERY, cautions, cohort, table
from one_agent import answer, listing_of, meet, study_of

ESCALATION = "1NNN 2NNR 3NTR 3NNN"  # boin selects level 3, and level 2 is the next best
TWO = [(2, 1), (3, 1)]


def staged(rules=None, **stage):
    changes = {"trial.max_patients": 12, "optimisation": {"patients": 6} | stage}
    return study_of({"method": "boin"}, **changes, rules=rules or {})


def places(advice):
    return {dose[0]: left for dose, left in zip(advice.open_doses, advice.open_places, strict=True)}


@pytest.mark.parametrize(
    ("stage", "expected"),
    [
        ({}, {2: 6, 3: 6}),
        ({"doses": 1}, {3: 6}),
        ({"doses": 4}, {1: 6, 2: 6, 3: 6}),
        ({"doses": [1, 4]}, {1: 6}),
        ({"count_earlier": True}, {2: 3}),
    ],
)
def test_the_stage_starts_when_the_escalation_selects(stage, expected):
    advice = meet(staged(**stage), ESCALATION)
    assert (advice.action, advice.dose, places(advice)) == ("randomise", None, expected)
    assert not advice.cautions and advice.pathways.empty
    assert meet(staged(**stage), ESCALATION, early=35).action == "wait"


def test_with_no_listed_dose_to_go_forward_the_selection_stands():
    advice = meet(staged(doses=[4, 5]), ESCALATION)
    assert answer(advice) == ("stop", 3) and "no randomised stage" in repr(advice)


def test_a_suspect_dose_does_not_go_forward_but_closes_none():
    advice = meet(staged(doses=3), "1NNN 2NNN 3NTT 2NNN")
    assert places(advice) == {1: 6, 2: 6} and "d31 (suspect)" in repr(advice)
    assert places(meet(staged(patients=9), f"{ESCALATION} o2NNNNTT +o3NNNNTT")) == {2: 3, 3: 3}


@pytest.mark.parametrize(
    ("stage", "course", "selected"),
    [
        ({}, "o2RRNNNN +o3RRRNNN", 3),
        ({}, "o2RRNNNN +o3RRNNNN", 2),
        ({}, "o2RRNNNN +o3RRRTTN", 2),
        ({"rule": "design"}, "o2RRRRNN +o3NNNNTN", 3),
        ({"rule": "lower_unless_better", "margin": 0.2}, "o2RRNNNN +o3RRRNNN", 2),
        ({"rule": "lower_unless_better", "margin": 0.2}, "o2RRNNNN +o3RRRRNN", 3),
        # boin has no criteria of its own, and the study's hold: P(activity > 0.2) is 0.8 to the 9th.
        ({"patients": 8}, "o2NNNNNNNN +o3NNNNNNNN", None),
    ],
)
def test_the_final_dose(stage, course, selected):
    assert meet(staged(**stage), f"{ESCALATION} {course}", early=35).action == "wait"
    advice = meet(staged(**stage), f"{ESCALATION} {course}")
    assert (*answer(advice), advice.stop_reason) == ("stop", selected, "comparison_complete")


def test_the_final_answer_has_intervals_for_the_differences(tmp_path):
    advice = meet(staged(), f"{ESCALATION} o2RRNNNL +o3RRRRTN")
    shown = json.loads(json.dumps(advice.to_dict(), allow_nan=False))
    [pair], random = shown["differences"], np.random.default_rng(0)
    assert (pair["dose"], pair["baseline"], pair["activity"]) == (
        [3, 1],
        [2, 1],
        pytest.approx(1 / 3, abs=1e-6),
    )
    assert [(arm["assessed"], arm["patients"]) for arm in shown["arms"]] == [(5, 6), (6, 6)]
    for endpoint, higher, lower in (("activity", (5, 3), (3, 5)), ("toxicity", (2, 6), (1, 6))):
        draws = random.beta(*higher, 10**6) - random.beta(*lower, 10**6)
        interval = pair[f"{endpoint}_lower"], pair[f"{endpoint}_upper"]
        assert interval == pytest.approx(np.quantile(draws, [0.025, 0.975]), abs=0.003)
    assert "d31 − d21" in jt.write_report(advice, tmp_path / "page.html").read_text("utf-8")


def test_a_selection_above_a_dose_with_too_many_dlts_has_a_caution():
    advice = meet(staged(), f"{ESCALATION} o2RTTTNN +o3RRRNNN")
    assert answer(advice) == ("stop", 3)
    assert "d21 lies below the selected dose" in cautions(advice)["observed_toxicity"]


def test_a_toxic_dose_closes_with_those_above_and_its_places_go_to_no_other():
    assert places(meet(staged(), f"{ESCALATION} o2NN +o3TTTT")) == {2: 4}
    advice = meet(staged(), f"{ESCALATION} o2TTTT +o3NN")
    assert (*answer(advice), advice.stop_reason) == ("stop", None, "all_doses_closed")


def test_futility_counts_only_those_whose_window_has_passed():
    study, course = (
        staged(patients=16, futility_after=13),
        f"{ESCALATION} o2{'N' * 13} +o3R{'N' * 12}",
    )
    assert places(meet(study, course, early=31)) == {2: 3, 3: 3}
    advice = meet(study, course, early=30)
    assert places(advice) == {3: 3} and "P(activity > 0.2) is 0.04" in repr(advice)


@pytest.mark.parametrize(
    ("course", "words"),
    [
        (f"{ESCALATION} o2N +o4N", "never went forward"),
        (f"{ESCALATION} o3TTTT o3NN", "had closed on day 200"),
        (f"{ESCALATION} o2NNNNNNN", "no place left"),
        ("1NNN 2NNN o2NN", "before the escalation had sent any dose forward"),
    ],
)
def test_a_patient_out_of_line_counts_and_raises_departure(course, words):
    advice = meet(staged(), course)
    assert words in cautions(advice)["departure"]
    assert advice.doses["patients"].sum() == len(listing_of(course)[0])


def test_patients_who_should_not_have_had_a_closed_dose_do_not_reopen_it():
    assert places(meet(staged(patients=20), f"{ESCALATION} o3TTTT o3{'N' * 12}")) == {2: 20}


def test_a_recorded_closure_stands_when_pending_patients_turn_out_well(tmp_path):
    study, course = staged(patients=12), f"{ESCALATION} o2N +o3TTTTNNNNN"
    assert places(meet(study, course)) == {2: 11, 3: 3}
    assert places(meet(study, course, early=34, record=tmp_path)) == {2: 11}
    advice = meet(study, course, record=tmp_path)
    assert places(advice) == {2: 11} and "closed at the recorded meeting" in repr(advice)


def test_the_record_keeps_the_doses_and_tells_the_stages_apart(tmp_path):
    meet(staged(), ESCALATION, record=tmp_path)
    listing, day = listing_of(f"{ESCALATION} 2NN +3N")
    assert (
        "need optimisation as their stage"
        in cautions(jt.recommend(staged(), listing, day))["earlier_stop"]
    )
    for _ in range(2):
        advice = jt.recommend(staged(doses=3), listing, day, record=tmp_path)
        assert places(advice) == {2: 4, 3: 5} and set(cautions(advice)) == {"record_changed"}
    assert len(list(tmp_path.glob("0*"))) == 2
    with pytest.raises(
        jt.InputError, match="optimisation: is missing, but the randomised stage had begun"
    ):
        jt.recommend(study_of({"method": "boin"}), listing, day + 1, record=tmp_path)


def test_a_recorded_final_answer_stands(tmp_path):
    course = f"{ESCALATION} o2RRNNNN +o3RRRNNN"
    meet(staged(), course, record=tmp_path)
    advice = meet(staged(rule="lower_unless_better", margin=0.3), course, early=-5, record=tmp_path)
    assert answer(advice) == ("stop", 3) and "select d21" in cautions(advice)["earlier_stop"]


def test_an_amendment_adds_the_stage_to_a_trial_that_has_stopped(tmp_path):
    plain = study_of({"method": "boin"}, **{"trial.max_patients": 12})
    assert answer(meet(plain, ESCALATION, record=tmp_path)) == ("stop", 3)
    assert places(meet(staged(), ESCALATION, early=-5, record=tmp_path)) == {2: 6, 3: 6}


def test_a_stage_that_stands_alone_needs_no_labels():
    study = staged(doses=[2, 3]).with_changes({"trial.max_patients": 0})
    listing, day = listing_of("2NN +3R")
    assert places(jt.recommend(study, listing[:0], 0)) == {2: 6, 3: 6}
    advice = jt.recommend(study, listing.drop(columns="cohort"), day)
    assert places(advice) == {2: 4, 3: 5} and not advice.cautions
    with pytest.raises(jt.InputError, match="pathways are of an escalation"):
        jt.pathways(study)


@pytest.mark.parametrize("header", ["stage", "Study part"])
def test_a_column_tells_the_stages_apart(header):
    listing, day = listing_of(f"{ESCALATION} o2NN +o3R")
    randomised = listing["cohort"] == "optimisation"
    listing[header] = np.where(randomised, "Dose Optimization", "Dose escalation")
    for cohorts in (None, "9", "Randomised arm A"):
        advice = jt.recommend(
            staged(), listing.assign(cohort=listing["cohort"].mask(randomised, cohorts)), day
        )
        assert places(advice) == {2: 4, 3: 5} and not advice.cautions
        assert list(advice.patients["stage"][-4:]) == ["escalation", *["optimisation"] * 3]
    for cell, words in (("Part 3", "is no stage of this study"), ("escalation", "contradict")):
        with pytest.raises(jt.InputError, match=words):
            jt.recommend(
                staged(), listing.assign(**{header: listing[header].mask(randomised, cell)}), day
            )


def test_a_tumours_stage_and_the_labels_of_a_study_without_stages_are_left_alone():
    listing, day = listing_of(ESCALATION)
    assert jt.recommend(staged(), listing.assign(stage="IV"), day).open_doses == TWO
    advice = meet(study_of({"method": "boin"}), "1NNN t2NNN o3NNN")
    assert answer(advice) == ("treat", 4) and list(advice.patients["cohort"].unique()) == [1, 2, 3]


def topping(most, **rules):
    rules |= {"selection_patients": 6, "top_up_patients": most}
    return study_of({"method": "boin"}, **{"trial.max_patients": 12}, rules=rules)


SHORT = "1NNN 2NNN 2NNN 3NNT"  # level 3 is the nearest to the target, and has three patients


@pytest.mark.parametrize(
    ("most", "course", "expected"),
    [
        (0, SHORT, ("stop", 2, 0)),
        (2, SHORT, ("stop", 2, 0)),  # too few places to be of use
        (3, SHORT, ("treat", 3, 3)),
        (3, f"{SHORT} t3N", ("treat", 3, 2)),
        (3, f"{SHORT} t3NNN", ("stop", 3, 0)),
        (4, f"{SHORT} t3NNL", ("treat", 3, 1)),
        (3, f"{SHORT} t3TT", ("stop", 2, 0)),
        (6, "1NNN 2NNN 3NTN 1NNN t3TTN", ("treat", 2, 3)),
    ],
)
def test_topping_up(most, course, expected):
    advice = meet(topping(most), course)
    assert (*answer(advice), advice.next_patients) == expected
    assert not {"earlier_stop", "departure"} & set(cautions(advice))
    assert advice.stage == ("top_up" if advice.action == "treat" else "escalation")


def test_topping_up_with_a_record_and_against_the_rules(tmp_path):
    for course in (SHORT, f"{SHORT} t3N", f"{SHORT} t3N t3NN"):
        assert not (advice := meet(topping(3), course, record=tmp_path)).cautions
    assert answer(advice) == ("stop", 3)
    for course in (f"{SHORT} t2N", f"{SHORT} t3NNNN", "1NNN 2NNN t1N"):
        assert "did not allow" in cautions(meet(topping(3), course))["departure"]


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        ({"trial.max_patients": 0}, "trial.max_patients.*optimisation.doses"),
        ({"optimisation": {"doses": [2, 3], "choose": "and_lower"}}, "choose.*optimisation.doses"),
        ({"optimisation.futility_after": 7}, "futility_after.*optimisation.patients"),
        ({"optimisation.doses": [2, 5], "grid.barred": [5]}, "optimisation.doses.*grid.barred"),
        ({"optimisation.doses": [2, 2]}, "optimisation.doses: d21 is listed twice"),
        ({"optimisation.doses": [6]}, "optimisation.doses.*off the"),
        ({"optimisation.doses": 5}, "optimisation.doses: must be less than or equal to 4"),
        ({"optimisation.patients": 495}, "optimisation.patients.*trial.max_patients"),
        ({"rules.top_up_patients": 3}, "top_up_patients.*rules.selection_patients"),
        (
            {"trial.max_patients": 0, "optimisation": {"doses": [2], "count_earlier": True}},
            "count_earlier.*trial.max_patients",
        ),
        (
            {
                "trial.max_patients": 0,
                "optimisation": {"doses": [2], "rule": "design"},
                "designs.it.method": "3+3",
            },
            "optimisation.rule.*trial.max_patients",
        ),
    ],
)
def test_keys_that_contradict_each_other_are_both_named(changes, keys):
    with pytest.raises(jt.InputError, match=keys):
        staged().with_changes(changes)


def test_a_key_without_effect_is_a_warning():
    with pytest.warns(jt.JtiteWarning, match="optimisation.margin.*optimisation.rule"):
        meet(staged(margin=0.1), ESCALATION)
    with pytest.warns(jt.JtiteWarning, match="futility_threshold: can close no dose"):
        meet(staged(futility_after=5), ESCALATION)


def test_hard_safety_does_not_last_from_the_days_on_which_those_who_top_up_are_pending():
    study = topping(9).with_changes({"rules.selection_patients": 12})
    assert meet(study, f"{SHORT} t3TTNNNNNNN", early=34).action == "wait"
    assert answer(meet(study, f"{SHORT} t3TTNNNNNNN")) == ("stop", 3)


def test_the_last_dose_to_close_stops_the_trial_at_once(tmp_path):
    study, course = staged(doses=1, patients=16), f"{ESCALATION} o3TTTTNNNNN"
    assert (
        "On the data of day 165 every dose was closed"
        in cautions(meet(study, course))["earlier_stop"]
    )
    for early in (34, 0):
        assert meet(study, course, early, record=tmp_path).stop_reason == "all_doses_closed"


def test_a_correction_that_would_change_the_recorded_doses_has_a_caution(tmp_path):
    meet(staged(), ESCALATION, record=tmp_path)
    advice = meet(staged(), "1NNN 2NNR 3NTT 3NTN", early=-1, record=tmp_path)
    assert (
        advice.open_doses == TWO
        and "would have taken d11 and d21" in cautions(advice)["earlier_stop"]
    )


def test_a_stage_that_stands_alone_refuses_patients_of_an_escalation():
    listing, day = listing_of("2NNN o2RRN")
    listing["stage"] = ["escalation"] * 3 + ["optimisation"] * 3
    with pytest.raises(
        jt.InputError, match=r"patient of the escalation, but trial.max_patients is 0"
    ):
        jt.recommend(staged(doses=[2, 3]).with_changes({"trial.max_patients": 0}), listing, day)


@pytest.mark.parametrize(
    ("label", "is_a_departure"), [("Cohort 2 expansion", False), ("Expansion", True)]
)
def test_no_label_lets_the_escalation_pass_patients_who_are_pending(label, is_a_departure):
    listing, day = listing_of("1NNN 2NNN 2NNN")
    advice = jt.recommend(staged(), listing.replace({"cohort": {"2": label}}), day - 37)
    assert advice.action == "wait" and ("departure" in cautions(advice)) == is_a_departure


def test_futility_waits_for_the_window_even_if_all_have_left():
    study = staged(patients=9, doses=1, futility_after=6, futility_threshold=0.3)
    assert places(meet(study, f"{ESCALATION} o3LLLLLL", early=34)) == {3: 3}
    assert answer(meet(study, f"{ESCALATION} o3LLLLLL")) == ("stop", None)


@pytest.mark.parametrize("escalation", [12, 0])
def test_an_amended_list_of_doses_is_refused_unless_the_dose_is_barred(escalation, tmp_path):
    study = staged(doses=[2, 3]).with_changes({"trial.max_patients": escalation})
    course = f"{ESCALATION * bool(escalation)} o2N +o3N"
    meet(study, course, record=tmp_path)
    with pytest.raises(jt.InputError, match="differs from d21 and d31"):
        meet(study.with_changes({"optimisation.doses": [1, 2]}), course, -1, record=tmp_path)
    dropped = study.with_changes({"optimisation.doses": [2], "grid.barred": [3]})
    assert places(meet(dropped, course, -1, record=tmp_path)) == {2: 5}


def test_a_site_that_begins_a_day_early_changes_neither_the_doses_nor_their_tests():
    listing, day = listing_of(f"{ESCALATION} o2N o2NNN +o3TTTT")
    listing.loc[12, "start"] = 129  # the escalation's follow-up ends on day 130
    advice = jt.recommend(staged(), listing, day)
    assert places(advice) == {2: 2} and list(advice.arms["level1"]) == [2, 3]
    assert cautions(advice)["departure"].startswith("P13 had d21. That was before the escalation's")


@pytest.mark.parametrize("column", ["Study part", "cohort"])
def test_a_sites_own_names_for_the_stages(column):
    listing, day = listing_of(f"{ESCALATION} o2NN +o3R")
    listing[column] = listing["cohort"].where(listing.index < 12, "Part 2")
    listing.loc[12:, "cohort"] = "Part 2" if column == "cohort" else "9"
    listing.loc[:11, "Study part"] = "Part 1" if column != "cohort" else None
    study = staged().with_changes(
        {"listing.stage_labels": {"part 1": "escalation", "PART 2": "optimisation"}}
    )
    advice = jt.recommend(study, listing, day)
    assert places(advice) == {2: 4, 3: 5} and not advice.cautions


def test_with_no_data_and_no_model_the_list_orders_doses_that_the_grid_does_not():
    tables = {"trial.max_patients": 0, "optimisation": {"doses": "d12 d21", "patients": 6}}
    assert jt.recommend(
        EVERY.with_changes(tables), table(cohort((1, 2), 0, size=1)), 5, "boin"
    ).open_doses == [(1, 2), (2, 1)]
