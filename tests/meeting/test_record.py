"""The meeting record: a rehearsal, a changed past, a stop that stands, and a record that stays whole."""

import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from filelock import FileLock

import jtite_jax as jt
import validate_protocols
from as_tables import as_tables
from jtite_jax.api import write
from listings import EVERY, cautions, cohort, outcome, recommend, table
from reference import DATA, GRID

PAST = cohort((2, 2), 0, [10], activity=[None, 20, None], last_seen=None) + cohort((1, 3), 30)
TOXIC = cohort((1, 1), 0, [5, 6, 7])


@pytest.fixture
def record(tmp_path, monkeypatch):
    """Drawing each meeting's page would take most of these tests' time."""
    monkeypatch.setattr(write, "write_report", lambda found, path: path.write_text(repr(found)))
    return tmp_path / "record"


def contents(folder):
    return {file: file.read_bytes() for file in folder.glob("0*/*")}


def changed(rows, place, **cells):
    return [row | cells if n == place else row for n, row in enumerate(rows)]


def test_a_rehearsal_from_long_tables_and_then_a_changed_past(record):
    study = validate_protocols.study_of("pocrm", "three to six")
    results = jt.simulate(study, ["pocrm"], ["T3.A1"], 1)
    listing, said = validate_protocols.meetings(results, "T3.A1", 1)
    assert validate_protocols.rehearse(results, "T3.A1", 1, record) == {"the same": len(said)}
    kept, day = contents(record), max(said)
    assert len(kept) == 4 * len(said) > 16

    had_dlt, moved = listing["dlt"].first_valid_index(), listing.iloc[1]
    dlt = listing["dlt"][had_dlt]
    listing.loc[had_dlt, "dlt"], listing.loc[1, "start"] = np.nan, 5
    tables = as_tables(validate_protocols.on_the_day(listing, day), GRID, np.random.default_rng(0))
    found = jt.recommend(study, tables, day + 7, "pocrm", "importance", record=record)
    text = cautions(found)["record_changed"]
    assert f"{listing['patient'][had_dlt]}: had a DLT on day {dlt:.10g}, and now has none" in text
    assert f"{moved['patient']}: the start was day 7, and is now day 5" in text
    logged = found.log[found.log["recorded"].astype(bool)]
    assert list(zip(logged["action"], logged["dose"], logged["stop_reason"], strict=True)) == list(
        said.values()
    )
    assert logged["followed"].dropna().tolist() == [True] * (len(said) - 1)
    assert outcome(found) == said[day] and kept.items() <= contents(record).items()


def test_the_next_answer_says_what_is_new(record):
    first = recommend(PAST, 58, record=record)
    assert first.since_last_meeting == []
    later = changed(PAST, 3, dlt=70) + cohort((1, 3), 58, activity=[80, None, None])
    found = recommend(changed(later, 2, last_seen=58), 90, record=record)
    assert found.to_dict()["since_last_meeting"] == [
        f"The last recorded meeting, as of day 58, said: treat at d{first.dose[0]}{first.dose[1]}.",
        "3 new patients: P7 (d13), P8 (d13), P9 (d13).",
        "1 new DLT: P4 (day 70).",
        "1 new response: P7 (day 80).",
        "1 new withdrawal: P3 (day 58).",
    ]
    assert "record_changed" not in cautions(found)
    # The first cohort's meeting came before the record began, so it is decided again.
    assert found.log[["date", "recorded"]].to_numpy().tolist() == [
        ["day 28", False],
        ["day 58", True],
        ["day 90", False],
    ]


@pytest.mark.parametrize(
    ("rows", "amendment", "text"),
    [
        (changed(PAST, 0, dlt=None), {}, "P1: had a DLT on day 10, and now has none"),
        (changed(PAST, 0, dlt=80), {}, "P1: the DLT was on day 10, and is now on day 80"),
        (changed(PAST, 4, dlt=40), {}, "P5: had no DLT, and now has one on day 40"),
        (
            changed(PAST, 1, activity=20.5),
            {},
            "P2: the response was on day 20, and is now on day 20.5",
        ),
        (changed(PAST, 5, last_seen=35), {}, "P6: had no withdrawal, and now has one on day 35"),
        (changed(PAST, 5, dose2=75), {}, "P6: the dose was 600 + 100, and is now 600 + 75"),
        (changed(PAST, 5, start=300), {}, "P6: the start was day 30, and is now day 300"),
        (changed(PAST, 5, evaluable="no"), {}, "P6: was evaluable, and is now not evaluable"),
        (PAST[:-1], {}, "P6 (at 600 + 100 from day 30) is missing"),
        (PAST + cohort((1, 3), 31, size=1), {}, "P7 was not listed, and now has a start on day 31"),
        (
            PAST,
            {"rules": {"toxicity_limit": 0.35}},
            "rules.toxicity_limit was 0.3, and is now 0.35",
        ),
        (
            PAST,
            {"trial": {"toxicity_cycles": 1}},
            "trial.toxicity_cycles was not set, and is now 1",
        ),
        (PAST, {"designs": {"boin12": {"scores": {"both": 50}}}}, "boin12.scores.both was 60"),
        (PAST, {"scenarios": {}, "designs": {"blrm": {"estimator": "posterior_mean"}}}, None),
    ],
)
def test_a_changed_past_is_named_with_both_values(record, rows, amendment, text):
    recommend(PAST, 58, record=record)
    found = recommend(rows, 65, study=EVERY.with_changes(amendment), record=record)
    assert (
        text in cautions(found)["record_changed"]
        if text
        else "record_changed" not in cautions(found)
    )


def test_running_a_meeting_again_adds_nothing_and_hides_nothing(record):
    recommend(PAST, 58, record=record)
    altered = changed(PAST, 0, dlt=None)
    once = recommend(altered, 65, record=record)
    kept = contents(record)
    assert (
        recommend(altered, 65, record=record).to_dict() == once.to_dict()
        and contents(record) == kept
    )
    assert "had a DLT" in cautions(recommend(altered, 65, record=record, seed=1))["record_changed"]
    assert "record_changed" not in cautions(recommend(altered, 72, record=record))
    assert [own.name for own in sorted(record.glob("0*"))] == [
        "001_day_58",
        "002_day_65",
        "003_day_65",
        "004_day_72",
    ]


def test_a_recorded_stop_stands_though_its_dlts_are_gone(record):
    stop = ("stop", None, "hard_safety")
    assert outcome(recommend(TOXIC, 10, record=record)) == stop
    cleared = cohort((1, 1), 0)
    assert recommend(cleared, 30).action == "treat"
    for day in (30, 40):
        found = recommend(cleared, day, record=record)
        assert outcome(found) == stop and found.pathways.empty and found.next_patients == 0
        assert found.reason.startswith("The recorded meeting of day 10 gave this stop")
        assert found.reason.count("As it was then: Hard safety has excluded every dose.") == 1
        assert "Today's data alone would say to treat" in cautions(found)["earlier_stop"]
    found = recommend(cleared + cohort((2, 1), 45), 73, record=record)
    assert found.action == "treat"
    assert "day 10 the decision was to stop (hard_safety)" in cautions(found)["earlier_stop"]
    assert "enrolled after that: P4, P5, P6" in cautions(found)["earlier_stop"]


def test_a_recorded_end_of_enrolment_and_its_selection_stand(record):
    rows = cohort((2, 2), 0, activity=20) + cohort((2, 2), 30, activity=50)
    study = EVERY.with_changes({"trial": {"max_patients": 6}})
    assert recommend(rows, 58, study=study, record=record).action == "wait"
    shutil.copytree(record, other := record.with_name("other"))
    assert recommend(rows, 60, record=other).action == "treat"  # the trial was enlarged
    assert (
        "Enrolment ended at the recorded meeting of day 58"
        in recommend(rows[:-1], 60, study=study, record=record).reason
    )
    selection = ("stop", (2, 2), "max_patients")
    final = recommend(rows, 114, study=study, record=record)
    again = recommend(rows, 121, study=study, record=record)
    assert outcome(final) == outcome(again) == selection and not again.cautions
    toxic = [row | {"dlt": row["start"] + 40} for row in rows]
    found = recommend(toxic, 128, study=study, record=record)
    assert outcome(found) == selection
    assert {"record_changed", "not_safe", "observed_toxicity", "earlier_stop"} <= cautions(
        found
    ).keys()


def test_a_record_that_is_damaged_busy_or_later_is_refused_and_left_as_it_is(record):
    for day in (58, 65):
        recommend(PAST, day, record=record)
    answer, kept = record / "001_day_58" / "meeting.json", contents(record)

    def refused(message, day=70, rows=PAST):
        with pytest.raises(jt.InputError, match=message):
            recommend(rows, day, record=record)

    refused("002_day_65: is as of day 65, which is after day 60", 60)
    refused("dates throughout", "2026-03-01", cohort((2, 2), "2026-01-05"))
    with FileLock(record / ".lock"):
        refused("another meeting is being recorded")
    for content, message in (
        (kept[answer][:500], r"meeting\.json: damaged"),
        (kept[answer].replace(b'"dlt": 10.0', b'"dlt": null'), "was changed after its meeting"),
        (kept[answer].replace(b'"format_version": 1', b'"format_version": 2'), "upgrade jtite-jax"),
    ):
        answer.write_bytes(content)
        refused(message)
    answer.write_bytes(kept[answer])
    assert contents(record) == kept
    shutil.rmtree(answer.parent)
    refused("meeting 1 is missing")


KILLED = """
import os, signal, sys
from jtite_jax.api import write
from jtite_jax.cli.main import main
write.write_report = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main()
"""


def test_a_kill_during_a_meeting_leaves_the_record_whole(record, tmp_path):
    recommend(PAST, 58, record=record)
    kept = contents(record)
    table(PAST).to_csv(tmp_path / "p.csv", index=False)
    arguments = [
        "recommend",
        "paper-2x5",
        "p.csv",
        "--as-of=65",
        "--design=boin12",
        "--record=record",
    ]
    done = subprocess.run([sys.executable, "-c", KILLED, *arguments], cwd=tmp_path, env=os.environ)
    assert (
        done.returncode == -signal.SIGKILL
        and (record / ".meeting.partial" / "meeting.json").exists()
    )
    assert contents(record) == kept
    found = recommend(PAST, 65, record=record)
    assert "as of day 58" in found.since_last_meeting[0] and not found.cautions
    assert sorted(own.name for own in record.iterdir() if own.is_dir()) == [
        "001_day_58",
        "002_day_65",
    ]


def test_the_sample_of_format_1_opens_and_its_files_repeat_its_meeting(record):
    shutil.copytree(DATA / "record-1", record)
    last = max(record.glob("0*"))
    kept = json.loads((last / "meeting.json").read_text("utf-8"))
    found = jt.recommend(last / "study.toml", last / "patients.csv", "2026-04-06", record=record)
    assert not found.cautions and found.since_last_meeting[1:] == [
        "No patient or event is new since."
    ]
    assert found.log["decision"].tolist()[:2] == [row["decision"] for row in kept["log"]]
    assert (found.action, list(found.dose)) == (kept["action"], kept["dose"])


def test_the_sample_of_format_1_goes_on_with_a_randomised_stage(record):
    shutil.copytree(DATA / "record-1", record)
    last = max(record.glob("0*"))
    study, listing = jt.load_study(last / "study.toml"), last / "patients.csv"
    enrolled = len(listing.read_text("utf-8").splitlines()) - 1
    changes = {"trial.max_patients": enrolled, "optimisation": {"patients": 10, "doses": 1}}
    found = jt.recommend(study.with_changes(changes), listing, "2026-09-01", record=record)
    assert (found.action, found.open_places) == ("randomise", [10])
    assert "optimisation.patients was not set" in cautions(found)["record_changed"]
