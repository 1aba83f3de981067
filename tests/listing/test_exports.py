"""Listings as trial databases export them: one meaning, or an error or a caution."""

import re
import subprocess
import sys
import zipfile
from datetime import date, timedelta

import openpyxl
import pandas as pd
import pyreadstat
import pytest

import jtite_jax as jt
from jtite_jax.listing.read import read_listing
from jtite_jax.listing.records.reader import ListingOptions
from jtite_jax.listing.roster import Roster
from reference import DATA, STUDY

AS_OF = date(2026, 3, 2)
TRIAL = [  # patient, doses, start, DLT, response, left
    ("P1", 1200, 75, date(2026, 1, 5), None, date(2026, 2, 11), None),
    ("P2", 1200, 75, date(2026, 1, 5), date(2026, 1, 20), None, None),
    ("P3", 1200, 75, date(2026, 1, 5), None, None, date(2026, 2, 20)),
    ("P4", 600, 100, date(2026, 2, 2), None, None, None),
    ("P5", 600, 100, date(2026, 2, 2), None, date(2026, 2, 25), None),
    ("P6", 600, 100, date(2026, 2, 2), None, None, None),
]
PLAIN = pd.DataFrame(
    TRIAL, columns=["patient", "dose1", "dose2", "start", "dlt", "activity", "last_seen"]
)


def with_listing(**settings):
    return STUDY.with_changes({"listing": settings})


def adam(path):
    rows = [
        [
            name,
            f"0{name}",
            w1,
            w2,
            start,
            dlt or left or AS_OF,
            int(not dlt),
            "PR" if response else "SD",
            response or start + timedelta(20),
            left,
            "Y",
        ]
        for name, w1, w2, start, dlt, response, left in TRIAL
    ]
    frame = pd.DataFrame(
        rows,
        columns=[
            "USUBJID",
            "SUBJID",
            "DOSEA",
            "DOSEB",
            "TRTSDT",
            "ADT",
            "CNSR",
            "BOR",
            "RSPDT",
            "EOSDT",
            "SAFFL",
        ],
    )
    pyreadstat.write_xport(frame, path, file_format_version=5)
    return with_listing(
        columns={"dose1": "DOSEA", "dose2": "DOSEB", "dlt": "ADT", "dlt_censored": "CNSR"},
        ignore=["SAFFL"],
    )


def redcap(path):
    rows = [
        [
            name,
            "arm_1",
            w1 // 600,
            w2 // 25 - 1,
            start,
            int(bool(dlt)),
            dlt,
            "Partial response" if response else "",
            response,
            left,
            2,
        ]
        for name, w1, w2, start, dlt, response, left in TRIAL[::-1]
    ]
    header = (
        "record_id redcap_event_name w1_level w2_level first_dose_date dlt_yn dlt_date "
        "best_response response_date withdrawal_date dlt_form_complete"
    )
    pd.DataFrame(rows, columns=header.split()).to_csv(path, index=False)
    return STUDY


def workbook(path):
    book = openpyxl.Workbook()
    book.active.append(
        [
            "Patient",
            "W1 (mg)",
            "W1 (level)",
            "W2",
            "Start",
            "DLT (Y/N)",
            "DLT date",
            "Response?",
            "Response date",
            "Last seen",
            "Evaluable",
        ]
    )
    for name, w1, w2, start, dlt, response, left in TRIAL:
        book.active.append(
            [
                name,
                w1,
                w1 // 600,
                w2,
                start,
                "NY"[bool(dlt)],
                dlt,
                "Yes" if response else "No",
                response,
                left,
                "Y",
            ]
        )
    old = book.copy_worksheet(book.active)
    old["F3"], old["G3"], old.sheet_state = "N", None, "hidden"
    book.save(path)
    return STUDY


def test_one_trial_in_five_forms_gives_one_answer_and_one_hash(tmp_path):
    def answer(study, listing):
        found = jt.recommend(study, listing, AS_OF, "boin12").to_dict()
        return found, found.pop("listing")

    expected, _ = answer(STUDY, PLAIN)
    assert sum(map(sum, expected["dlts"])) == 1 and sum(map(sum, expected["responses"])) == 2
    origins = {}
    for write, name in ((adam, "adsl.xpt"), (redcap, "redcap.csv"), (workbook, "book.xlsx")):
        found, origins[name] = answer(write(tmp_path / name), tmp_path / name)
        assert found == expected, name
    assert answer(STUDY, DATA / "listing.sas7bdat")[0] == expected
    assert origins["adsl.xpt"]["columns"]["start"] == "TRTSDT"
    assert origins["adsl.xpt"]["unused_columns"] == ["SUBJID", "SAFFL"]
    assert origins["book.xlsx"]["unused_sheets"] == ["Sheet Copy (hidden)"]


@pytest.fixture
def read(tmp_path):
    def listing(header, *rows, study=STUDY, as_of=100, **options):
        lines = (f"P{n},600,50,0,{row}" for n, row in enumerate(rows, 1))
        (tmp_path / "p.csv").write_text("\n".join([f"patient,dose1,dose2,start,{header}", *lines]))
        found = read_listing(tmp_path / "p.csv", study, as_of, ListingOptions(**options))
        found.records.sort(key=lambda record: record.patient)
        return found

    return listing


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("DLT?,DLT date,activity", "Y,,", "'DLT?' is 'Y', but 'DLT date' is empty"),
        ("DLT (1=yes),DLT day,activity", "1,,", "is '1', but 'DLT day' is empty"),
        ("DLTFL,DLTDT,activity", "N,12,", "contradict"),
        ("DLTFL,activity", "Y,", "no column has its time"),
        ("DLTFL,DLTCNSR,DLTDT,activity", "Y,1,12,", "contradict"),
        ("DLTFL,DLTDT,activity", "maybe,12,", "neither yes"),
        ("DLTCNSR,DLTDT,activity", ",12,", "open whether 12 is an event"),
        ("dlt,Response", ",CR", "no column has its time"),
        ("dlt,BOR,RSPDT", ",uPR,30", "listing.responses"),
        ("dlt,BOR,RSPFL,RSPDT", ",PD,Y,30", "contradict"),
        ("dlt,activity,evaluable", ",,partly", "neither yes"),
        ("dlt,activity,W1 level", ",,2", "contradict"),
    ],
)
def test_what_contradicts_itself_or_is_left_open_names_its_row(read, header, row, cause):
    with pytest.raises(jt.InputError, match=rf"p.csv: row 2 \(P1\): .*{re.escape(cause)}"):
        read(header, row)


def test_the_study_says_which_categories_count(read):
    rows = ",CR,30", ",Partial Response (PR),31", ",SD,32", ",PD,33", ",NE,"

    def responses(study):
        return [r.activity for r in read("dlt,Response,Response day", *rows, study=study).records]

    assert responses(STUDY) == [30, 31, None, None, None]
    assert responses(with_listing(responses=["CR", "stable disease"])) == [30, None, 32, None, None]


def test_zero_is_never_guessed(read):
    arguments = "dlt,activity", "0,", "15,"
    with pytest.raises(jt.InputError, match="may mean none"):
        read(*arguments)
    assert [r.dlt for r in read(*arguments, study=with_listing(zero_is_none=True)).records] == [
        None,
        15,
    ]
    assert [r.dlt for r in read(*arguments, days_not_flags=True).records] == [0, 15]
    assert [c["code"] for c in read(*arguments, ",").cautions] == ["zero_day"]
    assert [r.dlt for r in read("DLT flag,DLT day,activity", "0,0,", "1,0,").records] == [None, 0]


def test_levels_where_the_header_or_the_study_says_so():
    def dose(header, cell, study=STUDY):
        frame = pd.DataFrame(
            [["P1", cell, 1 if study.listing.doses else 50, 0, None, None]],
            columns=["patient", header, "dose2", "start", "dlt", "activity"],
        )
        return read_listing(frame, study, 9, ListingOptions()).records[0].dose[0]

    assert (
        dose("W1 dose level", "DL2")
        == dose("dose1", 2, with_listing(doses="levels"))
        == dose("W1 (level)", 1200)
        == 2
    )
    with pytest.raises(jt.InputError, match=r'listing.doses = "levels"'):
        dose("dose1", 2)
    with pytest.raises(jt.InputError, match="run from 1 to 2"):
        dose("level1", 0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("dose1,dose2,n,dlts\n600,50,3,1", "counts of patients"),
        ("USUBJID,PARAMCD,ADT,CNSR\n1,DLT,3,0\n1,OR,9,1", "several rows for one patient"),
        (
            "record_id,dose1,dose2,start,dlt,activity\n1,600,50,0,,\n1,,,,9,",
            "one row for each patient",
        ),
    ],
)
def test_other_shapes_of_data_are_named(tmp_path, text, cause):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(jt.InputError, match=cause):
        read_listing(tmp_path / "p.csv", STUDY, 30, ListingOptions())


def test_a_toxicity_only_design_needs_no_activity():
    without = PLAIN.drop(columns="activity")
    assert len(read_listing(without, STUDY, AS_OF, ListingOptions(), joint=False).records) == 6
    with pytest.raises(jt.InputError, match="has no column 'activity'"):
        read_listing(without, STUDY, AS_OF, ListingOptions())


def test_a_last_contact_caps_follow_up_and_a_cut_off_date_does_not(read):
    listing = read(
        "DLTCNSR,DLTDT,activity,last_contact", "1,14,,", "1,50,,21", "1,50,,", "0,7,,", as_of=50
    )
    roster = Roster(STUDY, "pocrm", listing)
    known = dict(
        zip((r.patient for r in roster.records), roster.patients.toxicity_known_for, strict=True)
    )
    assert known == {"P1": 0.5, "P2": 0.75, "P3": float("inf"), "P4": float("inf")}


def test_a_hidden_sheet_is_read_by_name_and_a_formula_only_with_its_value(tmp_path):
    def dlts(path, **options):
        return sum(
            r.dlt is not None
            for r in read_listing(path, STUDY, AS_OF, ListingOptions(**options)).records
        )

    workbook(tmp_path / "book.xlsx")
    assert (dlts(tmp_path / "book.xlsx"), dlts(tmp_path / "book.xlsx", sheet="Sheet Copy")) == (
        1,
        0,
    )
    source = zipfile.ZipFile(DATA / "cases/0.1.0" / "formula.xlsx")
    with zipfile.ZipFile(tmp_path / "calculated.xlsx", "w") as calculated:
        for name in source.namelist():  # as a spreadsheet stores a formula that came to ""
            xml = source.read(name).replace(b"</f></c>", b"</f><v></v></c>")
            calculated.writestr(name, xml.replace(b'fullCalcOnLoad="1"', b""))
    assert dlts(tmp_path / "calculated.xlsx") == 0


@pytest.mark.parametrize("lost", [1, 160, 2000])
def test_a_transport_file_that_is_cut_short_is_refused(tmp_path, lost):
    study = adam(tmp_path / "a.xpt")
    (tmp_path / "a.xpt").write_bytes((tmp_path / "a.xpt").read_bytes()[:-lost])
    with pytest.raises(jt.InputError, match=r"a\.xpt: .*SAS"):
        read_listing(tmp_path / "a.xpt", study, AS_OF, ListingOptions())


def test_check_shows_the_patients_without_jax(tmp_path):
    redcap(tmp_path / "p.csv")
    command = [sys.executable, "-X", "importtime", "-m", "jtite_jax", "check", "paper-2x5"]
    for more, expected in (
        ([], "Before any data"),
        (["--listing=p.csv", f"--as-of={AS_OF}"], "left 2026-02-20"),
    ):
        done = subprocess.run(command + more, cwd=tmp_path, capture_output=True, encoding="utf-8")
        assert expected in done.stdout and "| numpy" in re.sub(" +", " ", done.stderr)
        assert not re.search(r"\| +jax\b", done.stderr)


def test_the_listing_table_is_nothing_to_a_results_folder(tmp_path):
    first, second = (
        jt.simulate(s, ["boin12"], ["T3.A1"], 5, out=tmp_path)
        for s in (STUDY, with_listing(ignore=["x"]))
    )
    assert first.run == second.run and "listing" not in first.run["study"]


def test_a_category_is_heeded_beside_a_column_that_the_study_names(read):
    found = read(
        "dlt,When,Response", ",30,PD", ",31,PR", study=with_listing(columns={"activity": "When"})
    )
    assert {r.patient: r.activity for r in found.records} == {"P1": None, "P2": 31}
    assert found.origin["not_responses"] == ["P1"]
