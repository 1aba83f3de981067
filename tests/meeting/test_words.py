"""Every sentence is made from the value that it reports."""

import pytest

from jtite_jax.blocks import beside
from listings import EVERY, cohort, recommend, study_with

SIX = EVERY.with_changes({"trial": {"max_patients": 6}})


@pytest.mark.parametrize(
    ("rows", "as_of", "study", "headline"),
    [
        ([], 0, EVERY, "Treat at d22: W1 1200 mg + W2 75 kBq/kg, for a new cohort of 3 patients"),
        (cohort((2, 2), 0, size=2), 5, EVERY, "for 1 more patient of this cohort"),
        (cohort((2, 2), 0, size=4), 28, SIX, "for a new cohort of 2 patients"),
        (cohort((2, 2), 0, size=6), 28, SIX, "Wait, with enrolment ended"),
        (
            cohort((2, 2), 0, [5], 6, activity=[None, 9, 9, None, None, None]),
            84,
            SIX,
            "select d22: W1 1200 mg + W2 75 kBq/kg, with 1 DLT and 2 responses in 6 patients",
        ),
    ],
)
def test_the_headline_has_its_numbers(rows, as_of, study, headline):
    assert repr(recommend(rows, as_of, study=study)).split("\n")[0].endswith(headline)


@pytest.mark.parametrize(
    ("rows", "rules", "words"),
    [
        # By hand: 1 − 0.3^4, 1 − 0.3^3, P(Beta(3, 2) > 0.3), and 1 − 0.7^7.
        (cohort((1, 1), 0, [5] * 3), {}, "P(toxicity > 0.3) is 0.99, above the threshold of 0.95"),
        (
            cohort((1, 1), 0, [5, 5], size=2),
            {"safeguards": True},
            "is 0.97, above the threshold of 0.95 of late_dlts",
        ),
        (
            cohort((1, 1), 0, [5, 5]) + cohort((1, 2), 5, activity=9),
            {},
            "P(toxicity in cycle 1 > 0.3) is 0.92, above the threshold of 0.8",
        ),
        (
            cohort((2, 5), 0, size=6, activity=9),
            {},
            "P(toxicity in cycle 1 < 0.3) is 0.92, above the threshold of 0.8",
        ),
        (
            cohort((2, 2), 0, activity=9),
            {"sufficient_patients": 3},
            "That is d22, with 3 patients, and sufficient_patients is 3",
        ),
    ],
)
def test_an_early_stop_gives_its_rule_figure_and_threshold(rows, rules, words):
    found = recommend(rows, 33, study=study_with(**rules))
    assert found.action == "stop" and words in found.reason


def test_a_design_that_does_not_wait_does_not_claim_that_follow_up_is_over():
    study = EVERY.with_changes({"designs": {"boin": {"rules": {"safeguards": True}}}})
    over = recommend(cohort((1, 1), 0, [5, 5], size=2), 9, "boin", study)
    assert "no follow-up is left" in over.reason
    alone = EVERY.with_changes({"designs": {"pocrm": {"toxicity_only": True}}})
    found = recommend(cohort((1, 1), 0, [5, 5]), 28, "pocrm", alone)
    assert "does not wait for follow-up" in found.reason and "where more than 0.2" in found.reason


@pytest.mark.parametrize(
    ("value", "threshold", "shown"),
    [
        (0.846, 0.8, "0.85"),
        (0.8012, 0.8, "0.801"),
        (0.804, 0.802, "0.804"),
        (0.19996, 0.2, "0.19996"),
    ],
)
def test_a_figure_never_rounds_onto_or_across_its_threshold(value, threshold, shown):
    assert beside(value, threshold) == shown
