"""Random untidy listings against the rules as `plain_rules` states them; and the corrections by hand."""

import numpy as np
import pandas as pd
import pytest

import jtite_jax as jt
import plain_rules
import validate_safeguards
from reference import DATA, GRID, STUDY

COLUMNS = ["patient", "dose1", "dose2", "start", "dlt", "activity", "last_seen", "cohort"]
GUARDED = STUDY.with_changes({"rules": {"safeguards": True}})


def untidy_listing(random):
    """With overlap, overrun, leavers, reused labels, same-day starts and late DLTs."""
    rows, day, labelled, risk = [], 0, random.random() < 0.5, random.choice([0.15, 0.6])
    for _ in range(random.integers(1, 7)):
        dose, label = (
            GRID.amounts(GRID.doses[random.choice([0, 2, 3, 3, 4, 5, 9])]),
            random.integers(1, 5),
        )
        for _ in range(random.choice([1, 2, 2, 3, 3, 3, 4])):
            start = day + random.choice([0, 0, 1, 6])
            dlt, activity, left = (
                start + random.integers(1, random.choice([6, 84])) if random.random() < p else None
                for p in (risk, 0.4, 0.3)
            )
            left = left and max(left // 2 + start // 2 + 1, dlt or 0, activity or 0)
            rows.append(
                [f"P{len(rows)}", *dose, start, dlt, activity, left, label if labelled else None]
            )
        day += random.choice([0, 10, 28, 35, 35, 60])
    return pd.DataFrame(rows, columns=COLUMNS), max(row[3] for row in rows) + random.choice(
        [3, 20, 28, 30, 50]
    )


def broken(found):
    people = plain_rules.people_of(
        found.patients[plain_rules.COLUMNS].to_numpy(float, na_value=np.nan).tolist()
    )
    if found.action == "treat":
        kind = "fill" if "is not full" in found.reason else "new"
        return plain_rules.broken_by_treating(people, found._now, found.dose, kind)
    if found.action == "wait" or "that stands" in found.reason:  # judged on the data of its own day
        return set()
    return plain_rules.broken_by_stopping(
        people, found._now, found.stop_reason, found.dose, GRID.shape
    )


@pytest.mark.parametrize(("design", "also_met"), [("pocrm", set()), ("boin12", {"coherence"})])
def test_random_untidy_listings(design, also_met):
    random, seen = np.random.default_rng(1), set()
    for _ in range(70):
        listing, as_of = untidy_listing(random)
        plain, guarded = (
            jt.recommend(study, listing, as_of, design, "importance") for study in (STUDY, GUARDED)
        )
        shuffled = jt.recommend(
            STUDY, listing.sample(frac=1, random_state=random), as_of, design, "importance"
        )
        assert shuffled.to_dict() == plain.to_dict()
        # A place is not filled again at a dose that hard safety or an overlapping cohort has put out.
        assert broken(guarded) - may_stay_free(guarded) == set(), listing
        breaches = broken(plain) - may_stay_free(guarded)
        assert breaches <= {caution["code"] for caution in plain.cautions}, listing
        seen |= breaches
    assert seen >= {"late_dlts", "pause_cohort", "replace_leavers"} | also_met


def may_stay_free(found):
    newest = found.patients[found.patients["cohort"] == found.patients["cohort"].max()].iloc[-1]
    why = found.doses["kept_out_by"][GRID.index((newest["level1"], newest["level2"]))]
    return {"replace_leavers"} if "hard safety" in why or "above a toxic dose" in why else set()


def test_simulated_trials_keep_the_safeguards_or_are_cautioned():
    """A sample; scripts/validate_safeguards.py runs 100,000 of each design."""
    with_them_on, counts = validate_safeguards.check("pocrm", 2000)
    assert with_them_on == counts["silent"] == 0 and counts["cautioned"] > 300


def listing(*cohorts, more=()):
    """Each cohort is a dose, a start, and its patients' days of DLT."""
    rows = [
        [*GRID.amounts(dose), start, dlt, None, None, None]
        for dose, start, dlts in cohorts
        for dlt in dlts
    ]
    table = pd.DataFrame([[f"P{n}", *row] for n, row in enumerate(rows, 1)], columns=COLUMNS)
    return table.assign(**dict(more))


NONE3 = [None] * 3


def test_a_new_cohort_waits_for_an_earlier_one_that_is_still_in_cycle_1():
    table = listing(((2, 2), 0, NONE3), ((1, 3), 5, [6, 7, 8]))
    found = jt.recommend(STUDY, table, 20, "boin12")
    assert found.action == "wait" and "P1, P2, P3; decide again by day 28" in found.explanation[1]


def test_a_fourth_patient_makes_no_short_cohort():
    found = jt.recommend(STUDY, listing(((2, 2), 0, NONE3), ((2, 2), 9, [None])), 37, "boin12")
    assert found.dose == (1, 3) and set(found.patients["cohort"]) == {1}


def test_cycle_1_includes_the_day_one_cycle_after_the_start():
    assert (
        jt.recommend(STUDY, listing(((1, 1), 0, [28] * 3)), 30, "boin12").stop_reason
        == "hard_safety"
    )
    assert (
        jt.recommend(STUDY, listing(((1, 1), 0, [29] * 3)), 30, "boin12").stop_reason
        != "hard_safety"
    )


def test_a_last_contact_keeps_the_patient_pending_with_that_weight():
    table = listing(((2, 2), 0, [10, None, None]), more={"last_contact": [None, 42, 14]})
    assert jt.recommend(STUDY, table, 84, "boin12").action == "wait"
    found = jt.recommend(STUDY, table.assign(last_contact=[None, 42, 28]), 84, "boin12")
    row = found.doses.iloc[GRID.index((2, 2))]
    assert (found.action, row["pending"]) == ("treat", 2)
    assert row["toxicity"] == pytest.approx(1 / (1 + 1 / 2 + 1 / 3))


def test_patients_who_are_not_evaluable_are_waited_for_and_then_replaced():
    table = listing(((2, 2), 0, NONE3), more={"evaluable": ["Y", "N", "N"]})
    assert jt.recommend(GUARDED, table, 10, "boin12").action == "wait"
    assert jt.recommend(GUARDED, table, 30, "boin12").dose == (2, 2)
    found = jt.recommend(STUDY, table, 30, "boin12")
    assert (found.dose, [c["code"] for c in found.cautions]) == ((1, 3), ["replace_leavers"])


def test_the_log_and_a_stop_that_was_overrun():
    table = pd.read_csv(DATA / "cases/0.1.0" / "stop-forgotten.csv")
    later = pd.concat(
        [
            table,
            table.tail(3).assign(
                patient=["A", "B", "C"], start=340, dlt=None, activity=None, cohort=13
            ),
        ]
    )
    found = jt.recommend(STUDY, later, 392, "pocrm", "importance")
    [caution] = [c["text"] for c in found.cautions if c["code"] == "earlier_stop"]
    assert "day 336" in caution and "A, B, C" in caution and "stands" not in found.reason
    log = found.log.set_index("date")
    assert log.loc[
        "day 336", ["patients", "action", "dose", "given_next", "followed"]
    ].tolist() == [36, "stop", (1, 3), (1, 3), False]
    for day in (28, 112, 224):
        then = jt.recommend(STUDY, table, day, "pocrm", "importance")
        assert log.loc[f"day {day}", ["action", "dose", "dlts"]].tolist() == [
            then.action,
            then.dose,
            then.doses["dlts"].sum(),
        ]


def test_a_barred_pair_changes_no_estimate_and_its_patients_count():
    table = listing(((2, 2), 0, [10, None, None]), ((2, 3), 28, NONE3))
    free, held = (
        jt.recommend(
            STUDY.with_changes({"grid": {"barred": barred}}), table, 56, "pocrm", "importance"
        )
        for barred in ("", "23 15 25")
    )
    pd.testing.assert_frame_equal(
        *(found.doses.drop(columns=["eligible", "kept_out_by"]) for found in (free, held))
    )
    assert held.dose != (2, 3) and "had a barred dose" in held.notes[0]
