"""A step of a pathway, or a row of the log, is marked where it is a near tie."""

import numpy as np
import pytest

import jtite_jax as jt
from jtite_jax.report.merged_paths import merged_tree
from listings import EVERY, cohort, recommend, table

STUDY = EVERY.with_changes(
    {"format_version": 2, "grid": {"start": "d11"}, "rules": {"safeguards": True}}
)


def listing_of(path):
    events = [(None, None)] * path.neither_1 + [(None, 14)] * path.activity_only_1
    events += [(14, None)] * path.dlt_only_1 + [(14, 14)] * path.both_1
    dlts, responses = map(list, zip(*events, strict=True))
    return cohort(tuple(map(int, path.dose_1[1:])), 0, dlts, activity=responses)


def test_a_step_is_marked_just_where_two_doses_score_all_but_alike():
    study = STUDY.with_changes({"grid": {"start": "d22"}})
    paths = jt.pathways(study, design="surface", cohorts=1).query(
        "action == 'treat' and dlts_1 < 2"
    )
    gaps = []
    for path in paths.itertuples():
        doses = recommend(listing_of(path), 28, "surface", study).doses
        gaps.append(np.ptp(doses.query("eligible")["utility"].nlargest(2)))
    assert list(paths["near_tie"]) == [gap < 0.02 for gap in gaps]
    assert paths["near_tie"].any() and not paths["near_tie"].all() and not paths["near_tie_1"].any()
    assert any(node.label.endswith("~") for node in merged_tree(paths).children)
    earlier = paths.drop(columns=["near_tie", "near_tie_1"])  # as release 0.3.0 made it
    assert not any(node.near_tie for node in merged_tree(earlier).children)


@pytest.mark.parametrize(("distance", "marked"), [(-0.005, True), (0.005, True), (0.03, False)])
def test_a_figure_beside_a_threshold_marks_the_pathway_and_the_log(distance, marked):
    first = cohort((1, 1), 0, [14])
    p_none = recommend(first, 28, "surface", STUDY).details["p_none"]
    settings = {"none_threshold": p_none + distance, "go_threshold": 0.1}
    study = STUDY.with_changes({"designs": {"surface": settings}})
    paths = jt.pathways(study, design="surface", cohorts=1)
    assert list(paths.query("dlt_only_1 == 1 and neither_1 == 2")["near_tie"]) == [marked]
    log = recommend(first + cohort((1, 1), 28), 56, "surface", study).log
    assert log["near_tie"][0] == marked
    if distance < 0:  # enrolment ended, which binds, so it is decided again with care
        log = recommend(first, 29, "surface", study).log
        assert (log["date"][0], log["near_tie"][0]) == ("day 28", True)


@pytest.mark.parametrize(
    ("distance", "ends", "marked"),
    [(-0.025, True, False), (-0.005, True, True), (0.005, False, True), (0.03, False, False)],
)
def test_an_end_within_a_cycle_is_marked_only_if_it_was_close(distance, ends, marked):
    """All have responded, so P(none) is at its highest as the cycle begins."""
    rows = cohort((1, 1), 0, [14], activity=10)
    highest = recommend(rows, 28, "surface", STUDY).details["p_none"]
    settings = {"none_threshold": highest + distance, "go_threshold": 0.1}
    study = STUDY.with_changes({"designs": {"surface": settings}})
    paths = jt.pathways(study, table(rows), 27, "surface", 1, sampler="importance")
    assert ("dose_1" not in paths) == ends
    assert set(paths["near_tie" if ends else "near_tie_1"]) == {marked}


def test_a_tie_that_the_seed_breaks_is_marked():
    paths = jt.pathways(STUDY, design="boin", cohorts=1).set_index("dlts_1")
    assert list(paths["near_tie"]) == [True, False, False, False]  # d12 and d21 are both untried
