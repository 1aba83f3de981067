"""Classes of doses, the benchmark, and the tables built on them."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import beta

import jtite_jax as jt
from jtite_jax.blocks import with_error
from jtite_jax.report.simulation import summary_blocks
from jtite_jax.report.split import split_differences, split_table
from jtite_jax.results.scoring import CLASSES, scale
from jtite_jax.runtime import sizing
from jtite_jax.simulation import benchmark, loop
from jtite_jax.simulation.virtual_patients import Lanes, build_population
from reference import DATA, STUDY

PRINTED = json.loads((DATA / "scenarios.json").read_text())


def study_on(rows, columns, **tables):
    agents = {
        f"agent{n}": {"name": f"W{n}", "doses": list(range(1, size + 1))}
        for n, size in ((1, rows), (2, columns))
    }
    return jt.load_study({"grid": agents, "designs": {"b": {"method": "boin12"}}} | tables)


@pytest.mark.parametrize("preset", ["paper-2x5", "paper-3x3"])
def test_presets_hold_the_papers_scenarios_with_their_printed_classes(preset):
    study = jt.load_study(preset)
    assert len(study.scenarios) == {"paper-2x5": 36, "paper-3x3": 6}[preset]
    for name, scenario in study.scenarios.items():
        for endpoint in ("toxicity", "activity"):
            np.testing.assert_array_equal(getattr(scenario, endpoint), PRINTED[name][endpoint])
        labels = map(scale(study, scenario).label, range(study.grid.size))
        classes = study.grid.unflatten([label if label in CLASSES else None for label in labels])
        assert classes.tolist() == PRINTED[name]["printed_class"], name


def test_stops_count_only_where_they_are_right():
    def stops(scenario):
        return scale(STUDY, scenario).correct[-2:].tolist()  # no dose, highest too safe

    assert stops(STUDY.scenarios["T6.A1"]) == [True, False]
    assert stops(STUDY.scenarios["T1.A1"]) == [False, False]  # d25 sits on the limit
    safer = STUDY.scenarios["T1.A1"].model_copy(update={"toxicity": [[0.1] * 5, [0.29] * 5]})
    assert stops(safer) == [False, True]


def test_benchmark_hand_value():
    study = study_on(2, 3, trial={"max_patients": 20})
    built, flatten = benchmark.build_benchmark(study), study.grid.flatten
    counts = flatten([[1, 3, 9], [2, 6, 12]])
    truth = flatten([[0.05, 0.15, 0.45], [0.1, 0.3, 0.6]])
    weights = np.array(benchmark.ordering_weights(built, counts, truth))
    np.testing.assert_allclose(
        sorted(weights), [0.0173, 0.13716, 0.16669, 0.30644, 0.37241], atol=1e-5
    )
    closest = np.abs(np.sort(counts)[built.rank] / 20 - 0.3).argmin(1)
    earned = study.grid.unflatten(np.bincount(closest, weights, 6))
    np.testing.assert_allclose(earned, [[0, 0, 0.30385], [0.0173, 0.67885, 0]], atol=1e-5)


def test_benchmark_on_one_row_is_the_classical_one():
    built, random = benchmark.build_benchmark(study_on(1, 5)), np.random.default_rng(0)
    shares = jax.jit(benchmark.selection_shares)
    for _ in range(200):
        truth = np.sort(random.uniform(0, 0.5, (2, 5)))
        counts = (random.uniform(size=(2, 60, 1)) < truth[:, None]).sum(1)
        safe, inactive = beta.cdf([[0.3], [0.2]], 1 + counts, 61 - counts)
        toxicity, activity = counts / 60
        utility = activity - 0.33 * toxicity - 1.09 * toxicity * (counts[0] > 18)
        utility = np.append(np.where((safe > 0.2) & (inactive < 0.8), utility, -99), -9)
        best = np.isclose(utility, utility.max())
        np.testing.assert_allclose(
            shares(built, counts, truth, jax.random.key(0)), best / best.sum(), atol=1e-6
        )


@pytest.mark.parametrize(("shape", "orderings"), [((4, 4), 24024), ((3, 5), 6006)])
def test_benchmark_on_large_grids_is_bounded_in_memory(shape, orderings):
    study = study_on(*shape)
    built, population = benchmark.build_benchmark(study), build_population(study)
    assert len(built.rank) == orderings
    # Only the lowest dose is safe, and all are active.
    truth = np.float32([[0.02] + [0.9] * (study.grid.size - 1), [0.6] * study.grid.size])
    lanes = Lanes(
        np.ones((250, 2), np.uint32),
        np.int32(np.arange(250) * (np.arange(250) < 9)),
        np.tile(truth, (250, 1, 1)),
    )
    draws = loop.DRAW_TRIALS(population, lanes, places=60)
    block = sizing.CPU["importance"].block
    assert sizing.bytes_of(benchmark.BENCHMARK.prepare(built, draws, block=block)) < 100e6
    shares = benchmark.BENCHMARK.fetch(built, draws, block=block)
    np.testing.assert_allclose(shares[1:9, 0], 1, atol=1e-5)


def test_tables_agree_with_the_trials():
    twin = {"method": "boin12", "rules": {"sufficient_patients": 12}}
    study = STUDY.with_changes({"designs": {"twin": twin}})
    scenarios = [f"T3.A{n}" for n in range(1, 7)]
    results = jt.simulate(study, ["boin12", "twin"], scenarios, trials=200)
    summary = results.summary.set_index(["design", "scenario"])
    selected = results.selection.groupby(["design", "scenario"])["selected_pct"].sum()
    np.testing.assert_allclose(selected + summary["none_pct"] + summary["too_safe_pct"], 100)

    trials = results.trials.query("scenario == 'T3.A1'")
    first, second = (trials[trials["design"] == name] for name in ("boin12", "twin"))
    correct = len(first.query("selected_level1 == 1 and selected_level2 == 4")) / 200
    row = summary.loc["boin12", "T3.A1"]
    assert row["correct_pct"] == pytest.approx(100 * correct)
    assert row["correct_pct_se"] == pytest.approx(100 * np.sqrt(correct * (1 - correct) / 199))
    unsafe = first[["patients_1_5", "patients_2_4", "patients_2_5"]].sum(axis=1)
    assert row["mean_unsafe_patients"] == pytest.approx(unsafe.mean())

    paired = second["patients"].to_numpy() - first["patients"].to_numpy()
    difference = results.comparison.set_index("scenario").loc["T3.A1"]
    assert difference["mean_patients"] == pytest.approx(paired.mean())
    assert difference["mean_patients_se"] == pytest.approx(paired.std(ddof=1) / 200**0.5)
    means = results.means.set_index(["design", "group"]).loc["twin"]
    assert list(means.index) == ["T3.AMean", "Mean"]
    assert means.loc["T3.AMean", "good_pct"] == pytest.approx(
        summary.loc["twin", "good_pct"].mean()
    )


def test_the_split_scores_are_counts_of_the_trials_and_lead(tmp_path):
    study = STUDY.with_changes({"designs": {"boin": {"method": "boin"}}})
    scenarios = ["T3.A1", "T1.A1", "T3.A6", "T6.A1"]  # inactive and toxic, the last two
    results = jt.simulate(study, ["boin12", "boin"], scenarios, 200, out=tmp_path)
    trials = results.trials.merge(
        results.selection,
        "left",
        left_on=["design", "scenario", "selected_level1", "selected_level2"],
        right_on=["design", "scenario", "level1", "level2"],
    )
    own = trials.query("design == 'boin12'")
    works, fails = (own[own["scenario"].isin(names)] for names in (scenarios[:2], scenarios[2:]))
    counted = {
        "viable_good_pct": works["class"].isin(["correct", "good"]),
        "viable_unsafe_pct": works["true_toxicity"] > 0.3,
        "abandoned_pct": works["level1"].isna() & (works["stop_reason"] != "highest_too_safe"),
        "false_go_pct": fails["level1"].notna(),
    }
    means = pd.read_csv(tmp_path / "means.csv").set_index(["design", "group"])
    assert list(means)[:7] == ["scenarios", "viable_scenarios", *counted, "correct_pct"]
    row = means.loc["boin12", "Mean"]
    for name, values in counted.items():
        error = np.hypot(*values.to_numpy(float).reshape(2, -1).std(1, ddof=1)) / 2 / 200**0.5
        assert (row[name], row[f"{name}_se"]) == pytest.approx((100 * values.mean(), 100 * error))
    rightly_none = (
        100 * (fails["level1"].isna() & (fails["stop_reason"] != "highest_too_safe")).mean()
    )
    assert row["good_pct"] == pytest.approx((row["viable_good_pct"] + rightly_none) / 2)

    # By toxicity alone the inactive scenario has acceptable doses, but the table has one scale.
    alone = means.loc["boin", "Mean"]
    assert (row["viable_scenarios"], alone["viable_scenarios"]) == (2, 3)
    table = split_table(results)
    assert (
        table.rows[1][4]
        == with_error(alone, "joint_false_go_pct")
        != with_error(alone, "false_go_pct")
    )
    assert "of the 2 scenarios where some" in table.footer and "boin cannot see it" in table.footer
    page = jt.write_report(results, tmp_path / "report.html").read_text("utf-8")
    assert page.index("abandoned %") < page.index("correct %")
    assert next(summary_blocks(results)) == table


def test_the_paired_differences_of_the_split_scores_are_those_of_their_table():
    designs = {"wary": {"method": "boin12", "rules": {"safety_threshold": 0.4}}}
    designs |= {name: {"method": "boin"} for name in ("one", "other")}
    study = STUDY.with_changes({"designs": designs})
    results = jt.simulate(study, ["boin12", *designs], ["T3.A1", "T4.A4", "T6.A1"], 50)
    scores, differences = (
        {row[0]: np.array([float(cell.split()[0]) for cell in row[1:5]]) for row in table.rows}
        for table in (split_table(results), next(split_differences(results)))
    )
    assert differences["wary − boin12"].any() and differences["one − boin12"].any()
    for pair, difference in differences.items():
        design, baseline = pair.split(" − ")
        assert difference == pytest.approx(scores[design] - scores[baseline], abs=0.16)


def test_a_split_score_without_a_scenario_is_blank_and_said_to_be():
    results = jt.simulate(STUDY, ["boin12"], ["T3.A1"], 10)
    assert (
        results.means["false_go_pct"].isna().all() and results.means["abandoned_pct"].notna().all()
    )
    assert "nothing here shows false go" in split_table(results).footer
