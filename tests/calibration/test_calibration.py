import numpy as np
import pandas as pd
import pytest

import jtite_jax as jt
from jtite_jax.calibration import halving
from jtite_jax.calibration.objective import Performance, gain
from jtite_jax.results.scoring import scale
from reference import STUDY


def searching(design, space, start=None, **settings):
    calibration = {"scenarios": ["T2.A1", "T3.A1", "T4.A2"], "objective": "good", "trials": 80}
    calibration |= settings | {"space": {design: space}}
    return STUDY.with_changes({"calibration": calibration, "designs": {design: start or {}}})


def calibrate(study, design, out=None, **options):
    with pytest.warns(jt.JtiteWarning) as caught:
        results = jt.calibrate(study, out, designs=[design], **options)
    return results, " ".join(str(warning.message) for warning in caught)


def test_a_poor_prior_is_mended(tmp_path, forbid_compiling):
    space = {"toxicity.intercept.mean": [-4, -1], "activity.intercept.mean": [-7, -4]}
    poor = {"toxicity": {"intercept": {"mean": -1}}, "activity": {"intercept": {"mean": -7}}}
    study = searching("pocrm", space, poor)
    results, warned = calibrate(study, "pocrm", tmp_path)
    [row] = results.summary.itertuples()
    assert row.gain_pct > 4 * row.gain_pct_se > 0
    calibrated = jt.load_study(tmp_path / "calibrated.toml")
    assert calibrated == results.study and calibrated.designs == STUDY.designs
    assert "edge of the grid for toxicity.intercept.mean" in warned
    assert "edge of the grid" in (tmp_path / "report.html").read_text()
    stages = pd.read_csv(tmp_path / "candidates.csv")["stage"].unique()
    assert list(stages) == ["toxicity alone", "activity", "toxicity"]

    forbid_compiling()
    for chunk in sorted(tmp_path.glob("chunks/*.chunk"))[::2]:
        chunk.unlink()
    assert calibrate(study, "pocrm", tmp_path)[0].run["searches"] == results.run["searches"]


def test_the_reported_scores_come_from_fresh_patients():
    study = searching(
        "boin12", {"rules.sufficient_patients": [3, 12, 30]}, {"rules": {"sufficient_patients": 3}}
    )
    results = calibrate(study, "boin12")[0]
    run, scenarios = results.run, study.calibration.scenarios

    def score(seed):
        good = jt.simulate(results.study, ["boin12"], scenarios, 80, seed).summary["good_pct"]
        return pytest.approx(good.prod() ** (1 / 3))

    assert results.summary["calibrated_score_pct"][0] == score(run["fresh_seed"])
    assert results.candidates.query("winner")["score_pct"].iloc[-1] == score(run["search_seed"])
    assert run["fresh_seed"] != run["search_seed"]


def test_a_ceiling_outranks_the_score():
    space = {"rules.sufficient_patients": [6, 30]}
    free = calibrate(searching("boin12", space), "boin12")[0].candidates.set_index(
        "rules.sufficient_patients"
    )
    assert free["score_pct"].idxmax() == free["mean_unsafe_patients"].idxmax() == 30
    capped = searching("boin12", space, max_unsafe_patients=free["mean_unsafe_patients"].mean())
    assert calibrate(capped, "boin12")[0].study.designs["boin12"].rules == {
        "sufficient_patients": 6
    }


SPLIT = ["viable_good_pct", "viable_unsafe_pct", "abandoned_pct", "false_go_pct"]
BOTH_KINDS = ["T2.A1", "T3.A1", "T3.A6", "T6.A1"]  # the last two have no acceptable dose


def test_it_shows_the_split_scores_of_simulate_and_warns_when_its_aim_gives_up_more(tmp_path):
    space, start = {"rules.activity_threshold": [0, 0.8]}, {"rules": {"activity_threshold": 0}}
    study = searching("boin12", space, start, scenarios=BOTH_KINDS)
    results, warned = calibrate(study, "boin12", tmp_path)
    again = jt.simulate(results.study, ["boin12"], BOTH_KINDS, 80, results.run["fresh_seed"])
    for column in (*SPLIT, *(f"{name}_se" for name in SPLIT)):
        assert results.summary[f"calibrated_{column}"][0] == pytest.approx(
            again.means[column].iloc[-1]
        )
    assert "abandoned rose from" in warned and "false go rose" not in warned
    assert "false go %" in (tmp_path / "report.html").read_text("utf-8")


def test_the_split_objective_takes_the_most_good_selections_within_its_ceilings():
    def search(**ceilings):
        space = {"rules.activity_threshold": [0, 0.5, 0.9]}
        study = searching("boin12", space, scenarios=BOTH_KINDS, objective="split", **ceilings)
        results, warned = calibrate(study, "boin12")
        return results.candidates, results.candidates.query("winner").iloc[0], warned

    table, free, warned = search(max_false_go_pct=100)
    assert "the start is above" not in warned
    assert (table["score_pct"] == table["viable_good_pct"]).all()
    assert free["viable_good_pct"] == table["viable_good_pct"].max()
    least = table["false_go_pct"].min()
    _, held, warned = search(max_false_go_pct=least)
    assert held["false_go_pct"] == least < free["false_go_pct"]
    assert "no clear gain; the start is above calibration.max_false_go_pct" in warned


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"objective": "split"}, "max_false_go_pct: is missing"),
        ({"max_false_go_pct": 20, "scenarios": ["T3.A1"]}, "a scenario where no dose"),
        ({"max_abandoned_pct": 20, "scenarios": ["T6.A1"]}, "a scenario where some dose"),
    ],
)
def test_an_aim_that_its_scenarios_cannot_show_is_refused(settings, cause):
    with pytest.raises(jt.InputError, match=cause):
        jt.calibrate(
            searching("boin12", {"rules.start_up": [False]}, **settings), designs=["boin12"]
        )


def test_halving_ends_near_the_grids_best():
    space = {
        "rules.sufficient_patients": [3, 6, 12, 30],
        "rules.safety_threshold": [0.2, 0.5, 0.7, 0.9],
    }
    study = searching("boin12", space, {"rules": {"sufficient_patients": 3}}, trials=250)
    grid, halved = (calibrate(study, "boin12", search=s)[0].candidates for s in ("grid", "halving"))
    best, found = (table.query("winner").iloc[0] for table in (grid, halved))
    assert found["score_pct"] > best["score_pct"] - 2 * best["score_pct_se"]
    assert halved["trials"].sum() <= grid["trials"].sum() / 4


@pytest.mark.parametrize("candidates", [16, 24, 36, 81, 1000])
def test_halving_keeps_to_a_quarter_and_ends_on_all_trials(candidates):
    rungs = halving.schedule(candidates, 1000, "auto")
    assert halving.cost(rungs) <= candidates * 250 and rungs[-1].trials == 1000


def performance(hits):
    """In a scenario where d11 is good and d21 is not."""
    scales = [scale(STUDY, STUDY.scenarios["T3.A1"])._replace(good=np.arange(12) == 0)] * len(hits)
    return Performance("good", scales, np.where(hits, 0, 1), *np.zeros((2, *hits.shape), int))


def test_the_score_is_a_geometric_mean_in_which_a_zero_is_half_a_hit():
    assert performance(np.arange(100) < [[80], [20]]).score == pytest.approx(40)
    assert performance(np.arange(100) < [[50], [0]]).score == pytest.approx(5)


def test_the_error_of_a_gain_matches_its_spread():
    patients = np.random.default_rng(0).uniform(size=(400, 2, 500))
    gains = [
        gain(performance(u < [[0.6], [0.3]]), performance(u < [[0.5], [0.25]])) for u in patients
    ]
    assert np.std([value for value, _ in gains]) == pytest.approx(
        np.mean([e for _, e in gains]), rel=0.1
    )


@pytest.mark.parametrize(
    ("space", "cause"),
    [
        ({"toxicity.intercept.men": [1, 2]}, "did you mean 'mean'"),
        ({"rules.safety_threshold": [0.2, 30]}, "looks like a percentage"),
        (
            {f"toxicity.{p}.mean": list(range(80)) for p in ("intercept", "log_slope")},
            "6,400 candidates",
        ),
    ],
)
def test_a_faulty_space_is_refused_before_any_work(space, cause, tmp_path):
    with pytest.raises(jt.InputError, match=cause):
        jt.calibrate(searching("pocrm", space), tmp_path / "out")
    assert not (tmp_path / "out").exists()
