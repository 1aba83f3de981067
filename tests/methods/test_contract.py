"""What every registered method must do."""

import json
import tomllib

import pandas as pd
import pytest

import jtite_jax as jt
from jtite_jax.blocks import Text
from jtite_jax.meeting.decider import Decider, Moment
from jtite_jax.methods import describe
from jtite_jax.report import design as design_pages
from jtite_jax.report.html import as_html
from jtite_jax.study.methods import METHODS
from reference import GRID, STUDY
from states import cohort, state_of

pytestmark = pytest.mark.parametrize("method", METHODS)


def study_of(method, **changes):
    return STUDY.with_changes({"designs": {"it": {"method": method}}} | changes)


def test_it_round_trips_through_toml(method):
    study = study_of(method)
    assert jt.load_study(tomllib.loads(study.to_toml())) == study


def test_it_describes_itself_with_the_studys_numbers(method):
    study = study_of(method, rules={"toxicity_limit": 0.287})
    assert "0.287" in as_html(design_pages.design_blocks(study, "it"))
    described = describe(study, "it")
    assert any(isinstance(block, Text) and block.style == "formula" for block in described.model())
    assert described.title and described.references and described.best


def test_it_simulates_never_at_a_barred_pair_and_a_number_recompiles_nothing(
    method, forbid_compiling
):
    before = jt.simulate(study_of(method), ["it"], ["T3.A1"], 200)
    assert before.summary["acceptable_pct"][0] > 40
    forbid_compiling()
    changes = {
        "rules": {"toxicity_limit": 0.35, "safeguards": True},
        "trial": {"cohort_size": 2},
        "grid": {"barred": "13 23 11"},
    }
    after = jt.simulate(study_of(method, **changes), ["it"], ["T3.A1"], 100)
    barred = after.selection[after.selection["class"] == "barred"]
    assert len(barred) == 3 and not barred[["selected_pct", "mean_patients"]].any(axis=None)
    assert after.selection.query("level2 == 4")["mean_patients"].sum() > 0


def test_it_calibrates(method):
    settings = {
        "scenarios": ["T3.A1"],
        "trials": 40,
        "objective": "good",
        "space": {"it": {"rules.sufficient_patients": [3, 30]}},
    }
    with pytest.warns(jt.JtiteWarning):
        found = jt.calibrate(study_of(method, calibration=settings), designs=["it"])
    assert {3, 30} <= set(found.candidates["rules.sufficient_patients"])


def test_it_recommends_what_it_simulated(method):
    study = study_of(method)
    results = jt.simulate(study, ["it"], ["T3.A1"], 1)
    listing, [end] = jt.export_listing(results, "it", "T3.A1", 1), results.trials.itertuples()
    found = jt.recommend(study, listing, float(end.stop_time) * 28, "it", "importance")
    selected = None if pd.isna(end.selected_level1) else (end.selected_level1, end.selected_level2)
    assert (found.action, found.stop_reason, found.dose) == ("stop", end.stop_reason, selected)
    log = found.log.dropna(subset="followed")
    assert len(log) == listing["cohort"].nunique() - 1
    # A meeting breaks BOIN's ties with its own seed. No other difference may pass.
    for row in log[~log["followed"].astype(bool)].itertuples():
        assert found.diagnostics["sampler"] == "exact" and row.action == "treat"
        day = float(row.date.removeprefix("day "))
        doses = jt.recommend(study, listing, day, "it", "importance").doses
        ours, given = (doses.iloc[GRID.index(dose)] for dose in (row.dose, row.given_next))
        assert given["eligible"] and given["utility"] == pytest.approx(ours["utility"], rel=1e-4)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False)) == found.to_dict()


def test_a_meeting_assesses_in_the_32_bits_of_a_simulation(method):
    decider = Decider(study_of(method), "it", "importance", 0, 60)
    entry = decider.decide(Moment(9, 0), state_of(cohort([2, 2], activity=0.5), 9))
    assert {field.dtype.name for field in entry.assessment} == {"float32", "bool"}


def implied_listing(path, days=28):
    rows = []
    for level in (1, 2, 3):
        if pd.notna(path.get(f"dose_{level}")):
            amounts, start = (
                GRID.amounts(tuple(map(int, path[f"dose_{level}"][1:]))),
                path[f"day_{level}"],
            )
            event = start + days / 2
            for name, events in {
                "neither": (None, None),
                "activity_only": (None, event),
                "dlt_only": (event, None),
                "both": (event, event),
            }.items():
                rows += [[*amounts, start, *events, level]] * path[f"{name}_{level}"]
    table = pd.DataFrame(rows, columns=["dose1", "dose2", "start", "dlt", "activity", "cohort"])
    return table.assign(patient=[f"P{n:02}" for n in table.index])


def test_a_pathway_is_what_recommend_says_on_its_listing(method):
    study = study_of(method)
    each, cohorts = (20, 2) if study.designs["it"].joint else (4, 3)
    paths = jt.pathways(study, design="it", cohorts=cohorts)
    lengths = paths.filter(regex="^dose_").notna().sum(axis=1)
    assert (float(each) ** -lengths).sum() == pytest.approx(1)  # every outcome is there, once
    # After three DLTs, as in a wait, a meeting could come before the cycle's end.
    kinds = ["action", "stop_reason", "cautions", "waited", paths["dlts_2"].isin([3])]
    shuffled = paths.sample(frac=1, random_state=0)
    for _, path in shuffled.groupby(kinds, dropna=False, observed=True).head(1).iterrows():
        found = jt.recommend(study, implied_listing(path), path["day"], "it", "importance")
        dose = None if pd.isna(path["level1"]) else (path["level1"], path["level2"])
        assert (found.action, found.dose) == (path["action"], dose)
        assert [caution["code"] for caution in found.cautions] == path["cautions"].split()
