"""A sweep is its separate simulations, on the same patients."""

import itertools
import json
import shlex
import shutil
import subprocess
import sys
import time
from html import unescape

import numpy as np
import pandas as pd
import pytest

import jtite_jax as jt
from jtite_jax.api import sweep as sweep_api
from jtite_jax.cli.sweep_commands import _values
from jtite_jax.report.sweep import target_blocks
from jtite_jax.results.targets import smallest_settings
from reference import DATA, STUDY

SIZE, START = "trial.max_patients", "grid.start"
SCENARIOS = ["T3.A1", "T6.A1"]  # some dose is acceptable in the first, and none in the second


def small(values=(30, 60), trials=40, study=STUDY, **options):
    return jt.sweep(study, {SIZE: values}, ["boin12"], SCENARIOS, trials, **options)


def same(found, expected):
    pd.testing.assert_frame_equal(found.reset_index(drop=True), expected, check_exact=True)


def test_the_rows_are_those_of_separate_simulations_and_no_size_compiles(forbid_compiling):
    designs = ["pocrm", "boin12"]
    jt.simulate(STUDY, designs, SCENARIOS, 1)
    forbid_compiling()
    found = jt.sweep(STUDY, {SIZE: [31, 48], START: ["d11", [2, 1]]}, designs, SCENARIOS, 60, 7)
    for size, (start, label) in itertools.product([31, 48], [("d11", "d11"), ([2, 1], "[2, 1]")]):
        study = STUDY.with_changes({"trial": {"max_patients": size}, "grid": {"start": start}})
        alone = jt.simulate(study, designs, SCENARIOS, 60, 7)
        assert alone.trials["patients"].max() == size
        for name in ("summary", "means", "selection", "comparison", "trials"):
            table = getattr(found, name)
            own = table[(table[SIZE] == size) & (table[START] == label)]
            same(own.drop(columns=[SIZE, START]), getattr(alone, name))


def test_a_difference_has_the_error_of_its_pairs():
    found = small((30, 60), 300)
    first, second = (
        rows["selected_level1"].isna() & (rows["stop_reason"] != "highest_too_safe")
        for _, rows in found.trials.query("scenario == 'T3.A1'").groupby(SIZE)
    )
    paired = 100 * (second.to_numpy(float) - first.to_numpy(float))
    rows = found.differences[found.differences[SIZE] == 60].set_index("scenario")
    for scenario in ("T3.A1", "Mean"):
        assert rows.at[scenario, "abandoned_pct"] == pytest.approx(paired.mean())
        assert rows.at[scenario, "abandoned_pct_se"] == pytest.approx(paired.std(ddof=1) / 300**0.5)
    assert 0 < rows.at["Mean", "abandoned_pct_se"] < np.hypot(*found.scores["abandoned_pct_se"])


def test_a_key_of_one_scenario_leaves_the_others_and_another_truth_is_named():
    idle = [[0.05] * 5] * 2
    vary = {"scenarios.T3.A1.activity": [STUDY.scenarios["T3.A1"].activity, idle]}
    with pytest.warns(jt.JtiteWarning, match="not on one scale"):
        summary = jt.sweep(STUDY, vary, ["boin12"], SCENARIOS, 20).summary
    assert summary["false_go_pct"].isna().tolist() == [True, False, False, False]
    assert summary.iloc[1, 1:].equals(summary.iloc[3, 1:])


def test_a_key_that_changes_nothing_is_named():
    vary = {SIZE: [30, 60], "designs.pocrm.estimator": ["plug_in", "posterior_mean"]}
    with pytest.warns(jt.JtiteWarning, match="estimator: changed no result") as caught:
        jt.sweep(STUDY, vary, ["boin12"], SCENARIOS, 20)
    assert len(caught) == 1


def test_a_toxicity_only_design_is_scored_on_the_scale_of_the_others():
    idle = {"idle": {"toxicity": STUDY.scenarios["T3.A1"].toxicity, "activity": [[0.05] * 5] * 2}}
    study = STUDY.with_changes({"designs": {"boin": {"method": "boin"}}, "scenarios": idle})
    found = jt.sweep(study, {SIZE: [30, 60]}, ["boin12", "boin"], trials=20)
    overall = found.means.query("design == 'boin' and group == 'Mean'")
    assert overall["false_go_pct"].isna().all()  # some dose is safe, though none is active
    shown = found.scores.query("design == 'boin'")["false_go_pct"]
    assert shown.tolist() == overall["joint_false_go_pct"].tolist() and shown.min() > 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vary": {SIZE: range(10**12)}}, "at least 501 settings; the limit is 500"),
        ({"vary": {SIZE: range(30, 60), "trial.cycles": range(1, 21)}}, "makes 600 settings"),
        ({"vary": {SIZE: range(30, 500)}}, "50,760 combinations; the limit is 50,000"),
        ({"trials": 10**5}, "21,600,000 trials; the limit is 20,000,000"),
        ({"vary": {}}, "vary must give keys"),
        ({"vary": {SIZE: 30}}, "must be a list"),
        ({"vary": {SIZE: []}}, "has no values"),
        ({"vary": {SIZE: [30, 36, 30]}}, "lists 30 twice"),
        ({"vary": {SIZE: [30, 2]}}, "with trial.max_patients = 2: trial.cohort_size: is larger"),
        ({"vary": {"trial.max_patient": [30]}}, "did you mean 'max_patients'"),
        ({"vary": {"designs.pocrn.estimator": ["plug_in"]}}, "did you mean 'pocrm'"),
        ({"vary": {"rules": [{}], "rules.backfill": [True]}}, "lies within rules"),
        ({"target": {"goood": 60}}, "did you mean 'good'"),
        ({"target": {"good": 0.6}}, "write 60 and not 0.6"),
        ({"target": {"unsafe": 101}}, "a percentage from 0 to 100"),
        ({"target": {"false_go": 20}, "scenarios": ["T3.A1"]}, "in which no dose is acceptable"),
    ],
)
def test_what_cannot_be_swept_is_refused_before_any_work(options, cause, monkeypatch, tmp_path):
    monkeypatch.setattr(sweep_api, "Session", None)
    with pytest.raises(jt.InputError, match=cause):
        jt.sweep(STUDY, **{"vary": {SIZE: [30, 60]}} | options, out=tmp_path / "out")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("24, 36,48", [24, 36, 48]),
        ("0.2,-1e-1", [0.2, -0.1]),
        ("true,false", [True, False]),
        ("weibull, uniform", ["weibull", "uniform"]),
        ("d11,[2,1]", ["d11", [2, 1]]),
        ("false,[coherence, late_dlts]", [False, ["coherence", "late_dlts"]]),
        ('"a,b",{mean=1, sd=2}', ["a,b", {"mean": 1, "sd": 2}]),
    ],
)
def test_values_on_the_command_line(text, values):
    assert _values(text) == values


@pytest.mark.parametrize(
    ("target", "size", "flags"),
    [
        ({"good": 55}, 36, {"reached"}),
        ({"good": 61}, 36, {"reached", "within_error", "larger_misses"}),
        ({"good": 63}, 60, {"reached", "smaller_within_error"}),
        ({"good": 55, "unsafe": 5}, 48, {"reached"}),
        ({"good": 71}, 60, {"within_error"}),
        ({"good": 90}, 60, set()),
    ],
)
def test_the_smallest_setting_that_reaches_a_target(target, size, flags):
    scores = pd.DataFrame(
        {
            SIZE: [60, 24, 48, 36],
            "viable_good_pct": [70, 50, 60, 62],
            "viable_unsafe_pct": [2, 9, 2, 8],
        }
    ).assign(design="one", viable_good_pct_se=1, viable_unsafe_pct_se=1)
    [row] = smallest_settings(scores, [SIZE], target).to_dict("records")
    assert row[SIZE] == size and {name for name, value in row.items() if value is True} == flags


def test_a_target_is_answered_in_words():
    reached, missed = (
        " ".join(block.text for block in target_blocks(small(target=target)))
        for target in ({"patients": 31}, {"good": 100})
    )
    assert "boin12: trial.max_patients = 30 is the smallest that reaches it" in reached
    assert "No smaller one was tried" in reached and "no setting reaches it" in missed


def test_a_killed_sweep_resumes(tmp_path, jtite):
    command = ["sweep", "paper-2x5", f"--vary={SIZE}=30,45,60", "--design=boin12", "--trials=4000"]
    command += [*(f"--scenario={name}" for name in SCENARIOS), "--out=run", "--target=good=60%"]
    unbroken = small((30, 45, 60), 4000, target={"good": 60})
    process = subprocess.Popen([sys.executable, "-m", "jtite_jax", *command], cwd=tmp_path)
    while len(list(tmp_path.glob("run/chunks/*.chunk"))) < 2:
        assert process.poll() is None
        time.sleep(0.01)
    process.kill()
    process.wait()
    with pytest.raises(jt.InputError, match="unfinished"):
        jt.load_results(tmp_path / "run")
    done = jtite(*command)
    assert "trials were saved" in done.stderr and "Target: good at least 60%" in done.stdout
    for name in ("trials", "summary", "differences", "smallest"):
        same(getattr(jt.load_results(tmp_path / "run"), name), getattr(unbroken, name))


def test_a_folder_is_extended_but_never_loses_or_mixes(tmp_path):
    small(out=tmp_path)
    with pytest.raises(jt.InputError, match=r"larger run \(with trial.max_patients = 60\)"):
        small((30, 45), out=tmp_path)
    with pytest.raises(jt.InputError, match="kind is sweep there"):
        jt.simulate(STUDY, ["boin12"], SCENARIOS, 40, out=tmp_path)
    record, first = (tmp_path / "run.json").read_text(), []
    small((60, 45, 30), out=tmp_path, progress=lambda done, total: first.append((done, total)))
    assert first[0] == (200, 240)  # only the new size was run
    same(jt.load_results(tmp_path).summary, small((60, 45, 30)).summary)
    for refused in (jt.plot_selections, lambda r: jt.write_protocol(tmp_path, tmp_path / "p.docx")):
        with pytest.raises(jt.InputError, match="simulat"):
            refused(jt.load_results(tmp_path))
    (tmp_path / "run.json").write_text(record)  # as if the extension had been cut short
    same(jt.load_results(tmp_path).summary, small().summary)
    edit_record(tmp_path, trials=41)
    with pytest.raises(jt.InputError, match="does not hold the trials"):
        jt.load_results(tmp_path)


def edit_record(folder, **changes):
    record = folder / "run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | changes))


def test_another_releases_sweep_is_loaded_and_answers_a_new_target(tmp_path):
    first = small(out=tmp_path, target={"good": 100})
    edit_record(tmp_path, release="0.5.9")
    again = small(out=tmp_path, target={"patients": 31})
    assert again.run["release"] == "0.5.9"
    same(again.trials, first.trials)
    assert first.smallest["reached"].tolist() == [False]
    assert again.smallest[[SIZE, "reached"]].to_dict("records") == [{SIZE: 30, "reached": True}]
    with pytest.raises(jt.InputError, match=r"0\.5\.9"):
        small((30, 45, 60), out=tmp_path)


@pytest.mark.parametrize("kind", ["sweep", "stress"])
def test_a_damaged_target_is_refused_with_its_file(kind, tmp_path):
    shutil.copytree(DATA / "sweep-1" / kind, tmp_path, dirs_exist_ok=True)
    edit_record(tmp_path, target={"goood": 60})
    with pytest.raises(jt.InputError, match=r"run\.json: damaged: target: 'goood' is no figure"):
        jt.load_results(tmp_path)


def test_the_report_keeps_names_as_text_and_its_command_repeats_the_values(tmp_path):
    name = "<b>$x^$"
    study = STUDY.with_changes({"designs": {name: {"method": "boin12"}}})
    vary = {f"designs.{name}.rules.safeguards": [False, ["coherence", "late_dlts"]]}
    jt.sweep(study, vary, [name], SCENARIOS, 20, out=tmp_path, target={"good": 1})
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<b>" not in page and page.count("<figure>") == 1
    command = shlex.split(unescape(page.split('class="code">')[1].split("</p>")[0]))
    _, key, values = command[3].split("=")
    assert {key: _values(values)} == vary
