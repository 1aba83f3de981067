"""What a release stored opens whole in every later one. The samples are never regenerated."""

import json
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

import jtite_jax as jt
from jtite_jax.api.write import report_folder
from jtite_jax.study.calibration import dotted
from jtite_jax.study.study import resolved, rules_of
from reference import DATA

SAMPLES, SECOND_RELEASE, FORMAT_2 = DATA / "format-1", DATA / "release-0.2.0", DATA / "format-2"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "stored")


def test_a_study_file():
    study = jt.load_study(SAMPLES / "study.toml")
    assert list(study.designs) == ["pocrm", "blrm", "boin12"]
    assert study.designs["pocrm"].toxicity.intercept.scale == 1.5
    assert (study.accrual.patients_per_cycle, study.rules.backfill) == (4, True)


def assert_whole(folder):
    results = jt.load_results(folder)
    for name in ("summary", "selection", "means", "comparison", "benchmark"):
        saved = pd.read_csv(folder / f"{name}.csv")
        found = getattr(results, name)[saved.columns]
        if name == "comparison":  # it has gained the pairs of a joint and a toxicity-only design
            pairs = saved[["design", "baseline"]].drop_duplicates()
            found = found.merge(pairs)
        pd.testing.assert_frame_equal(found, saved, check_dtype=False, check_exact=False)
    assert len(results.patients) == results.trials["patients"].sum()
    first = jt.export_listing(results, results.run["designs"][0], "steep", 1)
    assert len(first) == results.trials["patients"][0]
    assert "Dose maps" in report_folder(folder).read_text("utf-8")


def test_a_results_folder(stored):
    assert_whole(stored / "results")


def test_a_study_and_a_results_folder_of_the_second_release(tmp_path):
    study = jt.load_study(SECOND_RELEASE / "study.toml")
    guards = [rules_of(study, name).safeguards for name in study.designs]
    assert guards == [True, False, ("late_dlts", "select_tried"), None]
    assert study.listing.responses == ("CR", "PR", "SD") and study.designs["borrowing"].history
    folder = shutil.copytree(SECOND_RELEASE / "results", tmp_path / "results")
    assert_whole(folder)
    assert jt.simulate(study, trials=20, seed=2, out=folder).run["release"] == "0.2.0"


def listings_then_and_now(folder, design):
    stored = jt.load_results(folder)
    trials, seed = stored.run["trials"], stored.run["seed"]
    again = jt.simulate(stored.study, [design], ["steep"], trials, seed=seed)
    for trial in range(1, trials + 1):
        yield [jt.export_listing(results, design, "steep", trial) for results in (stored, again)]


def test_without_a_sampler_a_seed_gives_the_trials_of_the_first_release():
    for then, now in listings_then_and_now(SAMPLES / "results", "boin12"):
        pd.testing.assert_frame_equal(then, now)


def test_without_safeguards_a_seed_gives_the_trials_of_the_second_release_up_to_a_close_call():
    """The sampler's points depend on the processor's rounding, and so does a close call."""
    study = jt.load_results(SECOND_RELEASE / "results").study
    error = 0.5 / np.sqrt(600)  # of that release's P(good), which rested on so many pairs of draws
    for then, now in listings_then_and_now(SECOND_RELEASE / "results", "unguarded"):
        if not then.equals(now):
            both = pd.concat([then, now])
            day = both.drop_duplicates(keep=False)["start"].min()
            found = jt.recommend(study, then[then["start"] < day], day, "unguarded", "importance")
            given = both.query("start == @day")[["dose1", "dose2"]].drop_duplicates()
            doses = given.merge(found.doses)
            gap = np.ptp(doses["utility"]) * (1 - found.details["p_none"])  # as one of P(good)
            assert doses["eligible"].all() and gap < 3 * np.sqrt(2) * error
            assert len(given) == 2 or len(then) != len(now)  # the same dose has the same outcomes


@pytest.mark.parametrize("folder", [SAMPLES, SECOND_RELEASE])
def test_a_study_of_format_1_keeps_every_default_and_rule_of_its_release(folder):
    """The record of a run has them written out by that release."""
    then = json.loads((folder / "results" / "run.json").read_text())["study"]
    study = jt.load_study(folder / "study.toml")
    for now in (study, study.with_changes({}), jt.load_study(tomllib.loads(study.to_toml()))):
        assert dotted(then).items() <= dotted(resolved(now)).items()
        assert [rules_of(now, name) for name in now.designs] == [
            rules_of(study, name) for name in study.designs
        ]
        assert not {"go_threshold", "risk_allowance"} & {
            *now.to_dict()["designs"].get("surface", ())
        }
    if "surface" in study.designs:
        own = rules_of(study, "surface")
        assert (own.safety_threshold, own.start_up, own.stop_lowest_unsafe) == (0.3, False, False)


def test_a_study_and_a_results_folder_of_format_2(tmp_path):
    study = jt.load_study(FORMAT_2 / "study.toml")
    then = json.loads((FORMAT_2 / "results" / "run.json").read_text())["study"]
    assert dotted(then).items() <= dotted(resolved(study)).items()
    rules = {name: rules_of(study, name) for name in study.designs}
    assert study.grid.starting_dose == (1, 1) and all(own.safeguards for own in rules.values())
    assert [own.safety_threshold for own in rules.values()] == [0.2, 0.75, 0.2]
    assert [own.start_up for own in rules.values()] == [False, False, True]
    assert study.designs["ewoc"].target_rates(rules["ewoc"]) == (0.145, 0.3)
    assert_whole(shutil.copytree(FORMAT_2 / "results", tmp_path / "results"))


def test_a_results_folder_of_the_third_release_and_its_seeds_patients(tmp_path):
    folder = shutil.copytree(DATA / "release-0.7.0" / "results", tmp_path / "results")
    assert_whole(folder)
    study = jt.load_study(DATA / "release-0.7.0" / "study.toml")
    assert (
        jt.simulate(study, trials=20, seed=7, sampler="nuts", out=folder).run["release"] == "0.7.0"
    )
    for then, now in listings_then_and_now(folder, "boin12"):
        pd.testing.assert_frame_equal(then, now)


def test_a_calibration_folder(stored):
    calibrated = jt.load_study(stored / "calibration" / "calibrated.toml")
    assert calibrated == jt.load_study(SAMPLES / "study.toml")  # the start won
    assert "Gain in score" in report_folder(stored / "calibration").read_text("utf-8")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 2}, "upgrade jtite-jax"),
        ({"trials": 99}, "does not hold the trials"),
        ({"trials": "3"}, "damaged: trials"),
        ({"diagnostics": {"pocrm": {}}}, "damaged: diagnostics.pocrm"),
        ({"designs": ["pocrm", "other"]}, "no design 'other'"),
    ],
)
def test_a_later_format_or_a_damaged_record_is_refused(stored, change, cause):
    record = stored / "results" / "run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | change))
    with pytest.raises(jt.InputError, match=cause):
        jt.load_results(stored / "results")


def test_a_damaged_table_is_refused(stored):
    table = stored / "results" / "trials.parquet"
    table.write_bytes(table.read_bytes()[:-100])
    with pytest.raises(jt.InputError, match=r"trials\.parquet: missing or damaged"):
        jt.load_results(stored / "results")


def test_an_earlier_releases_command_gives_its_stored_results_and_adds_nothing(stored):
    def contents():
        return {path: path.read_bytes() for path in stored.rglob("*") if path.is_file()}

    before, study = contents(), SAMPLES / "study.toml"
    run = json.loads((stored / "results" / "run.json").read_text())
    asked = {key: run[key] for key in ("designs", "scenarios", "trials", "seed")} | {
        "out": stored / "results"
    }
    again = jt.simulate(study, **asked)
    pd.testing.assert_frame_equal(again.trials, jt.load_results(stored / "results").trials)
    assert again.run["release"] == "0.1.0"
    with pytest.raises(jt.InputError, match=r"release 0\.1\.0, and .* cannot add to it"):
        jt.simulate(study, **asked | {"trials": run["trials"] + 1})
    with pytest.raises(jt.InputError, match="seed is"):
        jt.simulate(study, **asked | {"seed": run["seed"] + 1})
    search = json.loads((stored / "calibration" / "run.json").read_text())
    assert jt.calibrate(study, stored / "calibration", seed=search["seed"]).run == search
    assert contents() == before
