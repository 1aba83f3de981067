"""Nothing in a file is dropped in silence, and no reading stands that the file contradicts."""

import re
from datetime import date
from zipfile import ZipFile

import openpyxl
import pandas as pd
import pytest
from openpyxl.comments import Comment
from openpyxl.styles import Font

import jtite_jax as jt
from jtite_jax.listing.read import read_listing
from jtite_jax.listing.records.reader import ListingOptions
from jtite_jax.listing.roster import Roster
from listings import cautions, cohort, notes, table
from reference import STUDY

FIRST = cohort((2, 2), 0)


def understood(source, as_of=28, sheet=None, **settings):
    study = STUDY.with_changes({"listing": settings})
    source = table(source) if isinstance(source, list) else source
    return Roster(study, "pocrm", read_listing(source, study, as_of, ListingOptions(sheet=sheet)))


@pytest.mark.parametrize(
    ("rows", "as_of", "said"),
    [
        (cohort((2, 2), 0, [84]), 100, None),
        (cohort((2, 2), 0, [85]), 100, "P1 (day 85): beyond the 3-cycle window"),
        (cohort((2, 2), 0, [85]) + cohort((2, 3), 120), 100, "P1 (day 85): beyond"),
        (cohort((2, 2), 0, [30]), 28, "P1 (day 30): after the as-of time"),
        (
            cohort((2, 2), 0, [30], activity=[None, 31, 32]),
            28,
            "P1 (day 30)",
        ),  # only a newer export
        (cohort((2, 2), 0, [30]) + cohort((2, 3), 57), 28, None),  # a past decision
        (cohort((2, 2), 0, [30]) + cohort((2, 3), 56), 28, "P1 (day 30)"),
        (cohort((2, 2), 0, [375]) + cohort((2, 3), 30), 28, "P1 (day 375)"),
        (FIRST + cohort((2, 3), 60, [65], size=1), 28, "P4 (day 65)"),  # its own start is no proof
        (FIRST + cohort((2, 3), 365, [370, 371]), 28, "P4 (day 370), P5 (day 371)"),
        (FIRST + cohort((2, 3), 365, size=1), 28, "start long after the as-of time"),
        (cohort((2, 2), 30), 28, "Every patient starts after the as-of time"),
        (cohort((2, 2), 24111), 28, "SAS or Excel dates"),
        (cohort((2, 2), 28, [40]), 28, "P1 (day 40)"),
    ],
)
def test_a_dlt_or_a_whole_trial_that_is_not_counted_is_a_caution(rows, as_of, said):
    found = cautions(understood(rows, as_of))
    assert said in found["left_out"] if said else not found


def test_a_response_of_a_patient_who_counts_as_having_left_is_accounted_for():
    roster = understood(cohort((2, 2), 0, activity=[20, 40, 40], evaluable=["N", "N", "Y"]), 50)
    assert {e.patient for e in roster.events if e.cause} == {"P2"}


def workbook(path, hidden=False, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Subject", "W1", "W2", "Start", "DLT date", "Response date"])
    for name, dlt in (("001", None), ("002", None), ("003", date(2026, 1, 9))):
        book.active.append([name, 600, 50, date(2026, 1, 5), dlt, None])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


DAY = date(2026, 1, 15)


@pytest.mark.parametrize(
    ("title", "rows", "patients"),
    [
        ("AE", [["Subject", "Term", "DLT"], ["001", "Rash", "Y"], ["002", "Rash", "N"]], ["001"]),
        ("AE", [["Adverse events"], ["USUBJID", "AEDLTFL"], [2, 1], [1, 0]], ["002"]),
        ("AE", [["Pt", "Dose-limiting?"], ["002", "Yes"]], ["002"]),
        ("AE", [["Subject", "DLT"], ["004", "Y"]], ["004"]),  # who is not even listed
        ("AE", [["Subject", "DLT"], ["003", "Y"]], []),  # which is counted
        ("AE", [["Subject", "DLT"], ["3.0", "Y"]], []),
        ("AE", [["Subject", "DLT", "DLT grade"], ["001", "No", 2]], []),
        ("TTE", [["Subject", "DLTCNSR", "DLTDT"], ["001", 1, DAY], ["002", 0, DAY]], ["002"]),
        ("Old", [["Subject", "DLT date"], ["001", DAY], ["002", None]], ["001"]),
        ("DLTs", [["Subject", "Onset"], ["002", DAY]], ["002"]),
        ("Form", [["Subject", "DLTCOMP", "DLTOCCUR"], ["002", "Yes", "No"]], []),
        ("DLTs", [["Subject", "Onset", "Serious"], ["002", DAY, "No"]], ["002"]),
        ("AE", [["Subject", "DLT in window"], ["001", "Y"], ["002", "N"]], ["001"]),
        ("LB", [["Subject", "CRIT1", "CRIT1FL"], [1, "DLT", "N"], [2, "DLT", "Y"]], ["002"]),
        ("CRF", [["Subject", "Limiting toxicity (choice=ANC)"], ["001", "Checked"]], ["001"]),
        ("CRF", [["Subject", "Limiting toxicity (choice=None)"], ["001", "Checked"]], []),
        ("EI", [["Subject", "Toxicité limitante"], ["001", "Oui"], ["002", "Non"]], ["001"]),
        ("AE", [["Subject", "Significant DLT", "TLD"], [1, "Y"], [2, None, "Y"]], ["001", "002"]),
        ("Status", [["Subject", "DLT evaluable"], ["001", "Y"]], []),
        ("DLTs", [["Subject", "Onset", "Occurred"], ["002", DAY, "No"]], []),
        ("SUPPAE", [["USUBJID", "QNAM", "QVAL"], [1, "AEDLT", "N"], [2, "AEDLT", "Y"]], ["002"]),
        ("SUPPDM", [["USUBJID", "QNAM", "QVAL"], [1, "DLTEVAL", "Y"]], []),
        (
            "ADTTE",
            [["USUBJID", "PARAMCD", "CNSR"], [1, "TTDLT", 1], [1, "PFS", 0], [2, "TTDLT", 0]],
            ["002"],
        ),
        ("ADSL", [["USUBJID", "DLTENDT", "DLT review date"], [1, DAY, DAY]], []),
        ("Read me", [["Column", "Meaning"], ["DLT date", "Date of the first DLT"]], []),
        ("Totals", [["Dose", "Treated", "DLTs"], [600, 3, 1]], []),
    ],
)
@pytest.mark.parametrize("hidden", [False, True])
def test_a_dlt_on_another_sheet(tmp_path, title, rows, patients, hidden):
    path = workbook(tmp_path, hidden, **{title: rows})
    roster = understood(path, "2026-02-02")
    assert [event.patient for event in roster.events if event.cause] == patients
    assert all(f"in sheet '{title}'" in cautions(roster)["left_out"] for _ in patients)
    assert not cautions(understood(path, "2026-02-02", ignore=[title]))


@pytest.mark.parametrize("dlts", [1, 2])
def test_a_summary_with_more_dlts_than_the_patients_have(tmp_path, dlts):
    rows = [["Cohort", "Treated", "DLTs"], [1, 3, dlts], ["Total", 3, dlts]]
    found = cautions(understood(workbook(tmp_path, Summary=rows), "2026-02-02"))
    assert ("a total of 2 in the sheet 'Summary'" in found.get("unused_column", "")) == (dlts == 2)


def test_the_notes_leave_no_stray_event_out(tmp_path):
    rows = [["Subject", "DLT"], *([f"X{n:02}", "Y"] for n in range(15))]
    said = notes(understood(workbook(tmp_path, AE=rows), "2026-02-02"))
    assert len(said) == 13 and said[-1].endswith("X12, X13, X14.")


def test_a_response_on_another_sheet_is_accounted_for_with_its_date(tmp_path):
    rows = [["Subject", "Scan", "Result"], ["001", DAY, "PR"], ["002", DAY, "SD"]]
    roster = understood(
        workbook(tmp_path, Scans=rows, ECG=[["Subject", "Test"], ["002", "PR"]]), "2026-02-02"
    )
    [event] = (event for event in roster.events if event.cause)
    assert (event.kind, event.patient) == ("activity", "001")
    assert roster.listing.clock.show(event.day) == "2026-01-15" and not cautions(roster)


def test_a_sheet_too_large_to_search_is_a_caution(tmp_path, monkeypatch):
    monkeypatch.setattr("jtite_jax.listing.cells.sheet.MAX_ROWS", 4)
    roster = understood(workbook(tmp_path, Labs=[["x", 1]] * 6), "2026-02-02")
    assert "searched for DLTs: 'Labs' (has more rows" in cautions(roster)["unread"]


@pytest.mark.parametrize(
    "comment",
    [
        "G4 ANC no recovery = DLT",
        "dose-limiting colitis",
        "No DLT",
        "dosislimitierend",
        "剂量限制性毒性",
    ],
)
def test_text_that_mentions_a_dlt_is_quoted_until_it_is_ignored(comment):
    rows = cohort((2, 2), 0, [9], Comments=["DLT", comment, "G2 rash"])
    [(code, text)] = cautions(understood(rows)).items()
    assert code == "unread" and f'. P2: "{comment}" (row 2, Comments).' in text
    assert not cautions(understood(rows, ignore=[comment]))
    assert not cautions(understood(rows, ignore=["Comments"]))


def test_a_cells_note_a_struck_row_and_a_key_to_colours_are_not_read_in_silence(tmp_path):
    path = workbook(tmp_path, Key=[["Red", "DLT"], ["DLT", "dose-limiting toxicity"]])
    book = openpyxl.load_workbook(path)
    book.active["E1"].comment = Comment("Date of the first DLT", "A")
    book.active["E2"].comment = Comment("G4 ANC, for the committee", "A")
    book.active["B2"].comment = Comment("Tablets", "A")
    book.active["A3"].font = Font(strike=True)
    book.save(path)
    assert re.findall(
        r'(?:(\d+): )?"(.*?)"', cautions(understood(path, "2026-02-02"))["unread"]
    ) == [
        ("001", "G4 ANC, for the committee"),
        ("002", "(struck through)"),
        ("", "Red DLT"),
    ]


def test_a_footnote_a_text_box_and_rows_without_a_header_are_not_read_in_silence(tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path, Page2=[["001", "Colitis", DAY, "Y"]]))
    book.active["G1"], book.active["G2"], book.active["G3"] = "Worst", "ALT*", "Rash**"
    book.active.append(["* Ruled dose limiting"])
    book.active.append(["† DLT: dose-limiting toxicity"])
    book.save(path)
    drawing = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/drawing"
    with ZipFile(path, "a") as archive:
        archive.writestr("xl/box.xml", "<d><a><p><t>Pt 002: D</t><t>LT</t></p></a></d>")
        archive.writestr(
            "xl/worksheets/_rels/sheet1.xml.rels",
            '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">'
            f'<Relationship Id="r" Type="{drawing}" Target="../box.xml"/></Relationships>',
        )
    with pytest.warns(jt.JtiteWarning, match="is skipped"):
        text = cautions(understood(path, "2026-02-02"))["unread"]
    assert "'Page2' (its rows name patients, and it has no header row)" in text
    quotes = re.findall(r'(?:(\d+): )?"(.*?)"', text)
    assert quotes == [("001", "* Ruled dose limiting"), ("002", "Pt 002: DLT")]


def test_merged_cells_and_dittos_stand_for_the_cell_above(tmp_path):
    plain = understood(path := workbook(tmp_path), "2026-02-02").records
    book = openpyxl.load_workbook(path)
    for cells in ("B2:B4", "C3:C9", "F2:F4"):
        book.active.merge_cells(cells)
    book.active["D3"] = book.active["D4"] = '"'
    book.save(path)
    assert understood(path, "2026-02-02").records == plain


@pytest.mark.parametrize(
    ("harmless", "telling"),
    [
        ("Not evaluable for response", "Not evaluable for escalation"),
        ("Replacement", "To be replaced"),
        ("Pembro vs placebo", "Placebo"),
        ("RAS", "Non évaluable, 12 prises"),
        ("Alive", "Died on day 10"),
        ("Leeds", "Training site"),
        ("Blood test", "TEST"),
        ("Enrolled", "Transferred to site 4"),
        ("Treated", "Bilirubin too high, not treated"),
    ],
)
def test_text_by_which_a_patient_may_not_count_is_quoted(harmless, telling):
    rows = cohort((2, 2), 0, Remark=[harmless, telling, telling], evaluable=list("YYN"))
    assert re.findall(r'(P\d): "(.*?)"', cautions(understood(rows))["unread"]) == [("P2", telling)]


def test_a_dlt_in_a_column_of_review_or_of_several_patients_is_quoted(tmp_path):
    sheets = {"Notes": [["001 and 003 had DLTs"]], "SRC": [["Subject", "DLT review"], [2, "DLT"]]}
    text = cautions(understood(workbook(tmp_path, **sheets), "2026-02-02"))["unread"]
    assert re.findall(r'(\d+): "', text) == ["001", "002"]


def test_text_about_another_patient_or_a_count_is_quoted_and_cleared_for_one_patient(tmp_path):
    rows = cohort((2, 2), 0, [9], Comments=["P1 and P2 had a DLT", None, "DLT"])
    assert re.findall(r'(P\d): "', cautions(understood(rows))["unread"]) == ["P2", "P3"]
    assert not cautions(understood(rows, ignore=["P2: P1 and P2 had a DLT", "P3: DLT"]))
    for text, is_news in (("Two DLTs await entry", True), ("2 DLTs in 6: stop", False)):
        found = cautions(understood(workbook(tmp_path, Notes=[[text]]), "2026-02-02"))
        assert (text in found.get("unread", "")) == is_news


def test_a_start_a_year_before_the_rest_of_its_cohort():
    for year in (2026, 2027):
        rows = cohort((2, 2), "2026-09-07", cohort=1) + cohort((2, 3), "2027-01-04", cohort=2)
        rows[-1]["start"] = f"{year}-01-05"
        text = cautions(understood(rows, "2027-02-20")).get("doubtful_reading", "")
        assert ("P6 started 364 days before P" in text) == (year == 2026)


def test_the_header_is_the_row_that_has_what_the_study_names():
    rows = cohort((2, 2), 0, [9], Wave=[1, 1, 1])
    names = {title: title for title in ("patient", *rows[0])} | {"Wave": "COH"}
    assert len(understood([names, *rows], columns={"cohort": "COH"}).records) == 3


def test_one_patient_with_and_without_zeros_and_a_scan_with_its_percentage():
    rows = cohort((2, 2), 0, patient=["01-005", "1-5", "1-6"], **{"Latest scan result": "SD"})
    rows[2]["Latest scan result"] = "PR (-53%)"
    roster = understood(rows)
    assert "01-005 and 1-5 have one dose and one start" in cautions(roster)["doubtful_reading"]
    assert [event[:2] for event in roster.events] == [("activity", "1-6")]


def test_other_tables_may_show_an_early_end_or_a_start(tmp_path):
    ds = [
        ["Subject", "DSDECOD", "DSSTDTC"],
        ["001", "PROGRESSIVE DISEASE", DAY],
        ["002", "COMPLETED", DAY],
    ]
    sv = [["Subject", "VISIT"], ["004", "Cycle 1 Day 8"], ["005", "Cycle 1 Day 1"]]
    book = openpyxl.load_workbook(path := workbook(tmp_path, DS=ds, SV=sv))
    for name in ("004", "005"):
        book.active.append([name, 600, 50])
    book.save(path)
    found = cautions(understood(path, "2026-02-02"))
    assert re.findall(r"for (\d+)", found["unused_column"]) == ["001"]
    assert re.findall(r'(\d+): "', found["unread"]) == ["004"]


@pytest.mark.parametrize(
    ("title", "header", "cells"),
    [("End of study", "Date", [date(2026, 6, 1), DAY]), ("C1 diary", "Compliance %", [96, 39])],
)
def test_a_tables_name_completes_its_headers(tmp_path, title, header, cells):
    rows = [["Subject", header], *map(list, zip(["001", "002"], cells, strict=True))]
    found = cautions(understood(workbook(tmp_path, **{title: rows}), "2026-02-02"))
    assert re.findall(r"for (\d+)", found["unused_column"]) == ["002"]
    assert not cautions(understood(workbook(tmp_path, Other=rows), "2026-02-02"))


def test_only_the_doses_taken_in_cycle_1_bear_on_evaluability(tmp_path):
    rows = [["Subject", "Cycle", "Doses taken"], [1, 1, 28], [1, "2 (DLT)", 9], [2, "1.0", 12]]
    found = cautions(understood(workbook(tmp_path, Diary=rows), "2026-02-02"))
    assert re.findall(r"for (\d+)", found["unused_column"]) == ["002"]
    assert '001: "2 (DLT)"' in found["unread"]


def test_the_doses_taken_in_a_cycles_weeks_are_added_up(tmp_path):
    rows = [["Subject", "Cycle", "Doses taken"], [1, 1, 7], [1, 1, 21], [2, 1, 25]]
    assert not cautions(understood(workbook(tmp_path, Diary=rows), "2026-02-02"))


def test_a_reason_to_stop_on_day_0():
    """Day 0 is a day, though it is false."""
    rows = [["Subject", "DSDECOD", "DSSTDTC"], ["P1", "ADVERSE EVENT", "2000-01-01"]]
    tables = {
        "dm": table(cohort((2, 2), "2000-01-01")),
        "ds": pd.DataFrame(rows[1:], columns=rows[0]),
    }
    assert "for P1" in cautions(understood(tables, "2000-02-20", table="dm"))["unused_column"]


@pytest.mark.parametrize(
    ("days", "patients"),
    [([28, 29, 30], []), ([28, 29, 9], ["P1", "P2", "P3"]), ([None, None, 30], ["P3"])],
)
def test_a_column_that_dates_everyones_review_is_of_no_dlts(days, patients):
    days = [day and f"2026-01-{day:02}" for day in days]
    rows = cohort((2, 2), "2026-01-01", DLTFL="N", DLTASDAT=days)
    text = cautions(understood(rows, "2026-02-20")).get("unused_column", "")
    assert re.findall(r"for (P\d)", text) == patients


def test_a_patient_of_the_safety_set_without_a_start():
    rows = [*cohort((2, 2), 0, SAFFL="Y"), *cohort((2, 2), None, size=2, SAFFL=["Y", "N"])]
    for lines in ({}, {"where": {"SAFFL": "Y"}}):
        assert re.findall(r'(P\d): "', cautions(understood(rows, **lines))["unread"]) == ["P4"]


def test_a_slot_that_nobody_has_taken_is_skipped():
    with pytest.warns(jt.JtiteWarning, match="row 4 .* holds no patient"):
        assert len(understood([*FIRST, *cohort((2, 3), None, size=1, patient=None)]).records) == 3


def test_an_exception_in_an_unused_column_is_a_note():
    rows = cohort((2, 2), 0, Review="Upheld", Age=[50, 61, 72])
    rows += cohort((2, 3), 30, Review=["Upheld", "Overruled", "Upheld"], Age=[55, 66, 77])
    assert notes(understood(rows, 60))[-1].endswith('act. P5: "Overruled" (row 5, Review).')


def test_variables_names_below_the_header_labelled_amounts_and_other_languages():
    rows = cohort((2, 2), 0, [9], DLTFL=["Sí", "否", "是"], activity="/")
    rows[2] |= {"dlt": 9, "dose1": f"Level 7 ({rows[0]['dose1']:g} mg)"}
    names = dict(
        zip(["patient", *rows[0]], ["ID", "DOSEA", "DOSEB", "ST", "DT", "RSP", "FL"], strict=True)
    )
    found = {r.patient: (r.dose, r.dlt) for r in understood([names, *rows]).records}
    assert found == {"P2": ((2, 2), 9), "P3": ((2, 2), None), "P4": ((2, 2), 9)}


def test_evaluability_that_is_coded_backwards_is_refused():
    with pytest.raises(jt.InputError, match="has 1 for no"):
        understood(cohort((2, 2), 0, **{"Evaluable (0=yes; 1=no)": 0}))


def test_other_prose_is_a_note_if_it_is_only_of_those_on_whom_a_step_up_rests():
    columns = {"Site": "St James Hospital", "Full name": ["Ann Lee Fox", None, None]}
    rows = cohort((2, 2), 0, Review="Agreed with the site", Site="St James Hospital")
    rows += cohort(
        (2, 3), 30, [35], Review=["Grade four colitis", "Meets criterion 4", "OK"], **columns
    )
    rows[-1]["Full name"] = "Bo van Dam"
    roster = understood(rows, 60)
    assert re.findall(r'(P\d): "(.*?)"', notes(roster)[-1]) == [("P5", "Meets criterion 4")]
    assert not cautions(roster)


def test_a_patient_who_seems_treated_and_does_not_count_is_named(tmp_path):
    site = [
        ["Subject", "W1", "W2", "Start", "DLT date"],
        ["201", 600, 50, DAY],
        ["001", 600, 50, DAY],
    ]
    roster = understood(workbook(tmp_path, Glasgow=site), "2026-02-02", sheet="Sheet")
    assert ". 201: \"2026-01-15\" (sheet 'Glasgow', row 2, Start)." in cautions(roster)["unread"]
    rows = cohort((2, 2), 0, Status="On treatment") + cohort(
        (2, 2), None, size=2, Status=["On treatment", "Screening"]
    )
    assert '. P4: "On treatment" (row 4, Status).' in cautions(understood(rows))["unread"]


@pytest.mark.parametrize(
    ("header", "harmless", "telling"),
    [
        ("CNSR", [1, 1, 1], [1, 1, 0]),
        ("EVALFL", ["Y", "Y", "Y"], ["Y", "Y", "N"]),
        ("DLT form signed", ["Yes"] * 3, ["Yes", "Yes", "No"]),
        ("EVALYN", ["Yes"] * 3, ["Yes", "Yes", "No"]),
        ("Status", ["Treated"] * 3, ["Treated", "Treated", "Screen failure"]),
        ("EVALFL", [None, None, None], ["Y", "Y", None]),
        ("Reason not evaluable", [None, None, None], [None, None, "Too few doses"]),
        ("DLT in cycle 1?", ["N", "N", "N"], ["N", "N", None]),
        ("DLT term", [None, None, "None"], [None, None, "Colitis"]),
        ("DLT review complete", ["Y", "Y", "Y"], ["Y", "Y", "N"]),
        ("DLT period ends", [28, 28, 28], [28, 28, 60]),
        ("DLT assessment", ["No DLT"] * 3, ["No DLT", "No DLT", "Pending"]),
        ("Cycle 1 DLT-free?", ["Yes"] * 3, ["Yes", "Yes", "Not yet"]),
        ("Latest visit", ["C2D1", "C1D28", "EOT"], ["C2D1", "C1D28", "C1D15"]),
        ("Évaluable DLT (breast)", ["Oui"] * 3, ["Oui", "Oui", "Non"]),
        ("Subject status", ["available"] * 3, ["available", "available", "removed"]),
        ("Days observed", [45, 28, 28], [45, 28, 14]),
        ("C1 doses taken", [28, 28, 22], [28, 28, 12]),
        ("EOSSTT", ["ONGOING"] * 3, ["ONGOING", "ONGOING", "DISCONTINUED"]),
        ("Status", ["On study", "ECOG 1", "Active"], ["On study", "On study", "Withdrew"]),
        ("DTHDT", [None, None, 50], [None, None, 40]),
        ("DTHFL", [None, "N", "N"], [None, "N", "Y"]),
        ("EOTDT", [None, None, 40], [None, None, 9]),
        ("Last visit", [45, 30, 28], [45, 30, 14]),
        ("Data extract date", [44] * 3, [45, 45, 20]),
    ],
)
def test_an_unused_column_is_a_caution_only_if_it_says_something_new(header, harmless, telling):
    assert not cautions(understood(cohort((2, 2), 0, **{header: harmless}), 45))
    rows = cohort((2, 2), 0, **{header: telling})
    [(code, text)] = cautions(understood(rows, 45)).items()
    assert code == "unused_column" and re.findall(r"for (P\d)", text) == ["P3"]
    assert not cautions(understood(rows, 45, ignore=[header]))


def test_a_title_that_dates_the_extract_before_the_end_of_cycle_1(tmp_path):
    text = table(cohort((2, 2), "2026-01-05")).to_csv(index=False)
    for day, is_stale in (("19 Jan 2026", True), ("2026-02-09", False), ("2024-03-01", False)):
        (tmp_path / "p.csv").write_text(f"Study 12. Data extracted on {day}\n{text}")
        found = cautions(understood(tmp_path / "p.csv", "2026-02-10"))
        assert (f"'{day}' for P1" in found.get("unused_column", "")) == is_stale == bool(found)


def test_a_dlt_above_the_header_or_in_a_footnote(tmp_path):
    lines = (
        "A9,600,50,0,12,",
        "patient,dose1,dose2,start,dlt,activity",
        "A1,600,50,0,,",
        "A1 had a DLT",
    )
    (tmp_path / "p.csv").write_text("\n".join(lines))
    with pytest.warns(jt.JtiteWarning, match="is skipped"):
        said = cautions(understood(tmp_path / "p.csv"))
    assert "A9: in row 1" in said["left_out"] and 'A1: "A1 had a DLT" (row 4)' in said["unread"]


@pytest.mark.parametrize(
    ("rows", "doubtful"),
    [
        (cohort((1, 1), 1, cohort="A") + cohort((2, 1), 1, cohort="B"), True),
        (cohort((1, 1), 0) + cohort((2, 1), 0), True),
        (cohort((1, 1), 0, cohort=1) + cohort((1, 1), 1, cohort=2), True),
        (cohort((1, 1), 1, size=6), False),
        (FIRST + cohort((1, 3), 28) + cohort((2, 1), 28), False),
    ],
)
def test_days_that_are_each_patients_own(rows, doubtful):
    assert list(cautions(understood(rows, 70))) == ["doubtful_reading"] * doubtful


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (
            cohort((1, 1), "2026-01-05") + cohort((1, 1), "2025-01-09", size=1),
            "P4 started 361 days",
        ),
        (cohort((1, 1), "2026-01-05") + cohort((1, 1), "2025-01-09"), None),  # a trial on hold
        (
            cohort((1, 1), "2026-01-05", cohort=1)
            + cohort((1, 2), "2026-03-02", cohort=2)
            + cohort((1, 3), "2026-02-03", cohort=3),
            "Cohort 3 opens on 2026-02-03, before cohort 2",
        ),
        (cohort((1, 2), "2026-01-05", cohort=2) + cohort((1, 1), "2026-02-02", cohort=1), None),
        (
            cohort((1, 2), "2026-01-05", size=2, cohort=1)
            + cohort((1, 4), "2026-01-07", size=1, cohort=1),
            "P3 at d14, counts as the current dose",
        ),
        (
            cohort((1, 2), "2026-01-05") + cohort((1, 1), "2026-01-07", size=1),
            "does not say backfill",
        ),
        (cohort((1, 2), "2026-01-05") + cohort((1, 1), "2026-02-07", size=1), None),
        (cohort((1, 2), "2026-01-05", patient=["A1", "A2", "A-1"]), "A-1 and A1 have one dose"),
        (cohort((1, 2), "2026-01-05", activity="2026-01-05"), "baseline scan"),
    ],
)
def test_a_likely_slip_of_the_pen(rows, said):
    found = cautions(understood(rows, "2026-04-05"))
    assert said in found["doubtful_reading"] if said else not found
    checked = re.findall(r'checked = \["(.*?)"]', found.get("doubtful_reading", ""))
    assert not cautions(understood(rows, "2026-04-05", checked=checked))


@pytest.mark.parametrize(
    ("field", "header", "verdict"),
    [
        *(("dlt_censored", h, "error") for h in ("DLT", "DLTFL", "Event", "Status (1 = DLT)")),
        *(
            ("dlt_flag", h, "error")
            for h in ("CNSR", "DLT censored", "DLT (0 = yes)", "Censored (1=yes)")
        ),
        *(("dlt_censored", h, "caution") for h in ("STATUS", "Toxicity seen")),
        *(("dlt_flag", h, "caution") for h in ("Censoring flag", "DLT-free", "Response flag")),
        *(("dlt_censored", h, None) for h in ("CNSR", "DLT (0 = event)", "Censored (1=yes)", "C1")),
        *(("dlt_flag", h, None) for h in ("DLT", "DLT (1 = event, 0 = censored)", "DLT yes/no")),
    ],
)
def test_a_header_that_says_the_opposite_of_its_field(field, header, verdict):
    listing = table(cohort((2, 2), 0, [9] * 3, **{header: int(field == "dlt_flag")}))
    arguments = listing.rename(columns={"dlt": "When"}), 28
    columns = {"dlt": "When", field: header}
    if verdict == "error":
        with pytest.raises(jt.InputError, match=f"'{re.escape(header)}' marks an event with"):
            understood(*arguments, columns=columns)
    else:
        found = cautions(understood(*arguments, columns=columns))
        assert list(found) == (["doubtful_reading"] if verdict else [])


def test_columns_that_the_study_has_swapped():
    rows = cohort((2, 2), 0, [9])
    found = cautions(understood(rows, columns={"dlt": "activity", "activity": "dlt"}))
    assert "'dlt' was read as activity" in found["doubtful_reading"]


@pytest.mark.parametrize(
    ("label", "is_backfill"),
    [
        *(
            (t, True)
            for t in ("Cohort 1 backfill", "BF1", "Back-fill", "1-BF", "C1BF", "Back fill 2")
        ),
        *((t, False) for t in ("B1", "Cohort F", "non-backfill", "ABF")),
    ],
)
def test_backfill_in_any_usual_spelling(label, is_backfill):
    roster = understood(cohort((2, 2), 0, cohort="1") + cohort((1, 1), 9, size=1, cohort=label))
    assert len(roster.cohorts) == (1 if is_backfill else 2)


MYELOMA = {"responses": ["sCR", "CR", "VGPR", "PR"]}


@pytest.mark.parametrize(
    ("category", "settings", "expected"),
    [
        *((c, {}, True) for c in ("VGPR", "iPR", "Complete metabolic response", "Stringent CR")),
        *((c, {}, False) for c in ("iUPD", "Minimal response (MR)", "NMR", "Non-CR/Non-PD")),
        ("Very good partial response", MYELOMA, True),
        ("PR", {"responses": ["CR"]}, False),
        ("Mixed", {"not_responses": ["mixed"]}, False),
        ("PR", {"not_responses": ["partial response"]}, False),
        ("CRi", {"responses": ["CR", "CRi"]}, True),
        ("Partial respnse", MYELOMA, "no category known here"),
        ("VGPR", {"responses": ["CR", "PR"]}, "no less a response than PR"),
    ],
)
def test_a_category_counts_or_does_not_or_is_an_error(category, settings, expected):
    rows = cohort((2, 2), 0, size=1, activity=20, Response=category)
    if isinstance(expected, str):
        with pytest.raises(jt.InputError, match=f"row 1 .*{expected}.*listing.not_responses"):
            understood(rows, **settings)
    else:
        assert len(understood(rows, **settings).events) == expected


def test_a_later_event_does_not_reorder_an_earlier_days_data():
    def contacts(activity):
        rows = cohort((2, 2), 0, size=2, activity=activity, last_contact=[None, 8])
        return understood(rows).patients.toxicity_known_for.tolist()

    assert contacts([None, None]) == contacts([40, None]) == contacts([None, 40])


def test_what_the_file_settled_is_said():
    rows = cohort((2, 2), "03/04/2026", ["23/04/2026"])
    origin = understood(rows, "2026-06-01").listing.origin
    assert origin["inferred"] == ["date order dmy, so '03/04/2026' is 2026-04-03"]
