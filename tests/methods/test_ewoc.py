import numpy as np
import pandas as pd
import pytest

import jtite_jax as jt
import reference
from fits import simulators_summaries
from jtite_jax.methods import describe
from jtite_jax.report import design as design_pages
from jtite_jax.report.html import as_html

CASES = reference.read("ewoc")
# The reference cases have no robust weight.
pytestmark = pytest.mark.filterwarnings("ignore:.*robust_weight")
GRIDS = ("p_under", "p_target", "p_over", "toxicity")


def study_of(case, **settings):
    agents = {
        f"agent{n}": {"name": f"W{n}", "doses": doses} for n, doses in enumerate(case["doses"], 1)
    }
    design = {
        "method": "ewoc",
        "reference_doses": case["reference_doses"],
        "history": case["history"],
    } | settings
    return jt.load_study(
        {"grid": agents | {"start": [1, 1]}, "trial": {"cycles": 1}, "designs": {"e": design}}
    )


def listing_of(case):
    rows = [
        [*row["doses"], 28 * n, 28 * n + 5 if k < row["dlts"] else None]
        for n, row in enumerate(case["counts"])
        for k in range(row["patients"])
    ]
    return pd.DataFrame(rows, columns=["dose1", "dose2", "start", "dlt"]).rename_axis(
        "patient"
    ), 28 * len(case["counts"])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_recommend_gives_the_reference_posterior_and_its_dose(case):
    found = jt.recommend(study_of(case), *listing_of(case))
    grids = found.to_dict()
    for name in GRIDS:
        np.testing.assert_allclose(grids[name], case[name], atol=0.015)
    assert found.estimator == "posterior_mean"
    if case["counts"]:
        allowed = (np.array(case["p_over"]) < 0.25) & ~np.char.count(
            grids["kept_out_by"], "reach"
        ).astype(bool)
        best = np.where(allowed, case["p_target"], 0)
        assert best[found.dose[0] - 1, found.dose[1] - 1] > best.max() - 0.01


@pytest.mark.parametrize("sampler", ["importance", "nuts"])
def test_the_simulators_samplers_meet_the_standard(sampler):
    errors = []
    for case in CASES if sampler == "importance" else CASES[:2]:  # each further grid compiles anew
        study = study_of(case)
        [found] = simulators_summaries(study, sampler, [listing_of(case)], 8).endpoints
        for own, exact in ((1 - found.below[:, 0], "p_over"), (found.below[:, 2], "p_under")):
            errors += list((own - study.grid.flatten(case[exact])).ravel())
    standard = reference.STANDARD[sampler]
    assert (
        np.sqrt(np.mean(np.square(errors))) <= standard.rmse
        and np.abs(errors).max() <= standard.worst
    )
    assert abs(np.mean(errors)) <= standard.bias


def test_the_robust_weight_mixes_in_the_prior_without_history():
    def p_over(**settings):
        return (
            describe(study_of(CASES[0], **settings), "e").prior_rates()["toxicity"] >= 0.33
        ).mean(1)

    np.testing.assert_allclose(
        p_over(robust_weight=0.4), 0.6 * p_over() + 0.4 * p_over(history=[]), atol=0.01
    )
    page = as_html(design_pages.prior_blocks(study_of(CASES[0]), "e"))
    assert "with history, and without" in page and "checks passed" in page


def test_a_history_without_a_robust_weight_is_warned_of():
    def warns(**settings):
        return "robust_weight" in " ".join(describe(study_of(CASES[0], **settings), "e").concerns())

    assert warns() and not warns(robust_weight=0.2) and not warns(history=[])


def test_a_threshold_for_the_other_designs_does_not_loosen_overdose_control():
    study = study_of(CASES[2]).with_changes(
        {"rules": {"safety_threshold": 0.4, "toxicity_limit": 0.2}}
    )
    described = describe(study, "e")
    assert described.criteria()["Safe"] == "P(toxicity ≥ 0.33) < 0.25"
    assert "does not follow the limit" in next(described.concerns())


def test_mixed_studies_are_also_scored_on_the_joint_scale():
    study = reference.STUDY.with_changes({"designs": {"ewoc": {"method": "ewoc"}}})
    results = jt.simulate(study, ["ewoc", "boin12"], ["T3.A6"], 100)
    ewoc, boin12 = results.summary.itertuples()
    assert boin12.joint_good_pct == boin12.good_pct
    # No dose is active in this scenario, so only selecting none is good.
    assert ewoc.joint_good_pct == ewoc.none_pct < ewoc.good_pct
