"""The variations mean what they say, and the worst scenarios are judged on new patients."""

import numpy as np
import pandas as pd
import pytest

import jtite_jax as jt
from jtite_jax.blocks import Text
from jtite_jax.report.stress import findings
from jtite_jax.study.variations import variations
from reference import DATA, STUDY

SCENARIOS = ["T3.A1", "T6.A1"]
TIDY = {"accrual halved", "accrual doubled"}
UNSEEN = {"late responses", "early responses", "correlation 0", "correlation 0.5"}
MONTHLY = {"accrual": {"pattern": "poisson", "patients_per_month": 3}}


@pytest.mark.parametrize(
    ("changes", "design", "left_out"),
    [
        ({}, "boin12", TIDY),
        (MONTHLY, "boin12", set()),
        (MONTHLY | {"trial": {"toxicity_cycles": 1}}, "boin12", {"late toxicity"}),
        (MONTHLY | {"designs": {"boin": {"method": "boin"}}}, "boin", UNSEEN),
        (
            {"accrual": {"pattern": "fixed", "patients_per_cycle": 0.1}},
            "boin12",
            {"accrual halved"},
        ),
        (
            {"accrual": {"dropout": 0.15}, "event_times": {"correlation": 0}},
            "boin12",
            TIDY | {"15% dropout", "correlation 0"},
        ),
        (
            {"trial": {"cycles": 1}},
            "boin12",
            TIDY | {"late toxicity", "late responses", "early responses", "Weibull times"},
        ),
    ],
)
def test_each_variation_is_run_where_it_applies(changes, design, left_out):
    study = STUDY.with_changes(changes)
    found = variations(study, [design])
    assert len(found) == 10 and {own.name for own in found if own.changes is None} == left_out
    assert all(study.with_changes(own.changes) != study for own in found[1:] if own.changes)


@pytest.mark.parametrize(("shape", "planned"), [("lognormal", 0.75), ("uniform", 1 / 3)])
def test_late_toxicity_is_later_whatever_the_planned_shape(shape, planned):
    study = STUDY.with_changes({"event_times": {"toxicity_shape": shape}})
    changes = {own.name: own.changes for own in variations(study, ["boin12"])}
    for name, share in (("late toxicity", planned / 3), ("Weibull times", planned)):
        results = jt.simulate(study.with_changes(changes[name]), ["boin12"], ["T6.A1"], 2000)
        times = results.patients.query("patient <= 3")["dlt_after"].dropna()
        assert (times <= 1).mean() == pytest.approx(share, abs=0.03)


def test_random_scenarios_level_off_and_fall():
    def activities(generator):
        made = jt.random_scenarios(STUDY, 50, 1, generator).values()
        assert all(STUDY.grid.is_monotone(own["toxicity"]) for own in made)
        return np.array([own["activity"] for own in made])

    plateau, falling = activities("plateau"), activities("falling")
    assert all(STUDY.grid.is_monotone(own.tolist()) for own in plateau)
    assert ((plateau == plateau[:, -1:, -1:]).sum((1, 2)) > 1).mean() > 0.8
    assert (falling[:, -1, -1] < falling.max((1, 2))).mean() > 0.8


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("stress")


@pytest.fixture(scope="module")
def stressed(folder):
    return jt.stress(STUDY, ["boin12"], SCENARIOS, 500, out=folder, random_scenarios=42)


def test_a_variation_is_a_simulation_of_the_changed_study(stressed):
    late = STUDY.with_changes({"event_times": {"toxicity_first_cycle_share": 0.25}})
    for name, study in (("as planned", STUDY), ("late toxicity", late)):
        rows = stressed.summary.query(f"variation == {name!r}").drop(columns="variation")
        alone = jt.simulate(study, ["boin12"], SCENARIOS, 500).summary
        pd.testing.assert_frame_equal(rows.reset_index(drop=True), alone, check_exact=True)


@pytest.mark.parametrize("failure", ["unsafe", "abandoned"])
def test_the_worst_are_the_searchs_and_their_figures_are_of_new_patients(stressed, folder, failure):
    worst, column = stressed.worst.query("failure == @failure"), f"{failure}_pct"
    assert len(stressed.search) == 42
    assert sorted(worst["search_pct"]) == sorted(stressed.search[column].dropna())[-3:]
    for seed, trials, figure in ((0, 40, "search_pct"), (1, 500, "pct")):
        again = jt.simulate(folder / "worst.toml", ["boin12"], worst["scenario"], trials, seed)
        np.testing.assert_allclose(again.summary[column], worst[figure])


def test_the_report_leads_with_the_largest_change(stressed, folder):
    split = ["viable_good_pct", "viable_unsafe_pct", "abandoned_pct", "false_go_pct"]
    scores = stressed.scores.set_index("variation")[split]
    name, column = (scores - scores.loc["as planned"]).abs().stack().idxmax()
    lead = next(block.text for block in findings(stressed) if isinstance(block, Text))
    assert lead.startswith(f"With {name}, boin12 ") and f"{scores.at[name, column]:.1f}%" in lead
    page = (folder / "report.html").read_text("utf-8")
    assert page.index(lead) < page.index("<table>") and page.count("True toxicity, over") == 6
    loaded = jt.load_results(folder)
    assert list(findings(loaded)) == list(findings(stressed))


def test_without_a_search(tmp_path):
    jt.stress(STUDY, ["boin12"], SCENARIOS[:1], 1, out=tmp_path, random_scenarios=0)
    loaded = jt.load_results(tmp_path)
    assert loaded.worst.empty and loaded.search.empty and len(loaded.scores) == 8


@pytest.mark.parametrize(("kind", "own"), [("sweep", "smallest"), ("stress", "worst")])
def test_the_first_format_opens_whole(kind, own, tmp_path):
    folder = DATA / "sweep-1" / kind
    loaded = jt.load_results(folder)
    for name in ("scores", "summary", "differences", own):
        stored = pd.read_csv(folder / f"{name}.csv")
        found = getattr(loaded, name)[stored.columns]
        pd.testing.assert_frame_equal(found, stored, check_dtype=False, check_categorical=False)
    assert "boin12" in jt.write_report(loaded, tmp_path / "page.html").read_text("utf-8")
