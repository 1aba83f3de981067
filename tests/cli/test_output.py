"""The command line, the reports and the figures."""

import base64
import csv
import os
import re
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

import jtite_jax as jt
from reference import STUDY

NAMES = ["<b>x", "=1+1", "$a_b$", "[red]", "../x", "Größe", "_hidden", ":smile:"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.links = set(), "", []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    @property
    def labels(self):
        pictures = (base64.b64decode(link.split(",")[1]) for link in self.links if "base64" in link)
        return {text.strip() for svg in pictures for text in ElementTree.fromstring(svg).itertext()}


def test_help_and_version_do_not_import_jax():
    for flag, expected in (("--help", "simulate"), ("--version", jt.__version__)):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "jtite_jax", flag],
            capture_output=True,
            text=True,
        )
        assert expected in done.stdout
        assert "| typer" in done.stderr and not re.search(r"\| +jax\b", done.stderr)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("check paper2x5", "did you mean 'paper-2x5'?"),
        ("check .", "cannot be read"),
        (f"check {'x' * 300}", "too long"),
        ("simulate paper-2x5 --scenario T3A1", "did you mean 'T3.A1'?"),
        ("simulate paper-2x5 --trials 0", "trials must be a whole number from 1"),
        ("simulate paper-2x5 --trials many", "--trials"),
        ("simulate paper-2x5 --device tpu", "JAX finds none"),
        ("report .", "not a results folder"),
        ("recommend paper-2x5 none.csv --as-of 3 --design blrm", "none.csv: cannot be read"),
        ("recommend paper-2x5 p.csv --as-of 3 --report p.csv", "is an input"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_input_ends_with_a_message_and_status_2(jtite, arguments, cause):
    done = jtite(*arguments.split(), status=2, env={"JAX_PLATFORMS": "cpu"})
    assert cause in done.stderr and not done.stdout


def test_init_writes_files_that_work_and_overwrites_nothing(jtite, tmp_path):
    advice = jtite("init").stdout.splitlines()[-1].split()
    assert not jtite("check", "study.toml").stderr
    assert jtite(*advice[1:], "--sampler=importance").stdout.startswith("Treat at d")
    text = (tmp_path / "study.toml").read_text()
    uncommented = re.sub(r"(?m)^# (?!extends|max_viable|columns|ignore)([\w.]+ = )", r"\1", text)
    (tmp_path / "study.toml").write_text(uncommented)
    (tmp_path / "as_written.toml").write_text(text)
    assert jt.load_study(tmp_path / "study.toml") == jt.load_study(tmp_path / "as_written.toml")
    assert "exists already" in jtite("init", status=2).stderr
    assert (tmp_path / "study.toml").read_text() == uncommented != text


def test_names_stay_text_everywhere(jtite, tmp_path):
    tables = STUDY.to_dict()
    tables["grid"]["agent1"]["name"], tables["grid"]["agent2"]["name"] = "<b>x", "$a_b$"
    tables["designs"] = {name: {"method": "boin12"} for name in NAMES}
    tables["scenarios"] = dict.fromkeys(NAMES, tables["scenarios"]["T3.A1"])
    del tables["calibration"]
    (tmp_path / "study.toml").write_text(jt.load_study(tables).to_toml(), "utf-8")
    shown = jtite(
        "simulate", "study.toml", "--trials=5", "--out=run", env={"PYTHONUTF8": "1"}
    ).stdout
    assert f"{len(os.sched_getaffinity(0))} × cpu" in shown  # a device for each core, with no flags
    jtite("report", "run")
    page = Page(tmp_path / "run/report.html")
    for name in NAMES:
        assert (
            f"{name} in {name}" in shown and f"Design {name}:" in page.text and name in page.labels
        )
    assert not page.tags & {"b", "script", "link"}
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert {path.name for path in tmp_path.iterdir()} == {"study.toml", "run"}
    for path in tmp_path.glob("run/*.csv"):
        cells = {
            cell for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for cell in row
        }
        assert "=1+1" not in cells and {"'=1+1", "Größe"} <= cells

    results = jt.load_results(tmp_path / "run")
    assert (
        results.summary["design"].unique().tolist() == NAMES and "<b>" not in results._repr_html_()
    )
    listing = jt.export_listing(results, "=1+1", "../x", 1).head(3).assign(patient=NAMES[:3])
    jt.write_report(jt.recommend(results.study, listing, 28, "[red]"), tmp_path / "meeting.html")
    page = Page(tmp_path / "meeting.html")
    assert "b" not in page.tags and set(NAMES[:3]) <= page.labels
    assert "not a validated medical device" in page.text


def test_figures_show_the_tables(tmp_path):
    bell = {"toxicity": [[0.1] * 5] * 2, "activity": [[0.2, 0.3, 0.4, 0.3, 0.2]] * 2}
    results = jt.simulate(STUDY.with_changes({"scenarios": {"bell": bell}}), ["boin12"], trials=1)
    correct = jt.plot_selections(results).axes[0]
    assert [line.get_xdata()[0] for line in correct.lines] == pytest.approx(
        results.summary[["correct_pct", "benchmark_correct_pct"]].iloc[0].tolist()
    )
    selected = jt.plot_dose_map(results, "boin12", "bell").axes[0].images[0].get_array()
    assert selected.ravel().tolist() == results.selection["selected_pct"].tolist()
    for figure in (
        jt.plot_patients(results),
        jt.plot_stop_reasons(results),
        jt.plot_trial(results, "boin12", "bell"),
    ):
        assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    assert "Not monotone: bell" in Page(jt.write_report(results, tmp_path / "report.html")).text


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_signs_that_the_output_lacks_are_spelt_plainly(encoding):
    command = [sys.executable, "-m", "jtite_jax", "check", "paper-2x5"]
    plain, full = (
        subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": own}).decode(own)
        for own in (encoding, "utf-8")
    )
    assert "−" in full and plain.count("?") == full.count("?")
    signed = re.findall(r"− ?[0-9a-z.]+", full)
    assert signed and all(own.replace("−", "-") in plain for own in signed)
