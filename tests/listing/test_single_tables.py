"""Ordinary exports of one table: times with a status, arms, schedules, rows to leave out, and SAS."""

import re
from math import inf

import pandas as pd
import pyreadstat
import pytest

import jtite_jax as jt
from jtite_jax.listing.read import read_listing
from jtite_jax.listing.records.reader import ListingOptions
from jtite_jax.listing.roster import Roster
from listings import cautions, notes

ALFA = {"name": "Alfa", "unit": "mg", "doses": [100, 200, 1200]}
BETA = {"name": "Beta-2", "unit": "mg/m2", "doses": [0, 20, 40]}


@pytest.fixture
def read(tmp_path):
    def from_text(text, as_of=100, agents=(ALFA, BETA), trial=(), encoding=None, **listing):
        grid = {f"agent{n}": agent for n, agent in enumerate(agents, 1)}
        tables = {"grid": grid, "trial": dict(trial), "designs": {"d": {"method": "boin"}}}
        study = jt.load_study({"format_version": 2, "listing": listing} | tables)
        (tmp_path / "p.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        options = ListingOptions(encoding=encoding)
        return Roster(study, "d", read_listing(tmp_path / "p.csv", study, as_of, options, False))

    return from_text


def with_arms(*labels, header="ARM"):
    return f"patient,{header},start,dlt\n" + "".join(
        f'P{n},"{own}",{n},\n' for n, own in enumerate(labels)
    )


@pytest.mark.parametrize(
    ("label", "dose"),
    [
        ("Alfa 100 mg + Beta-2 20 mg/m2", (1, 2)),
        ("BETA-2 40mg/m² + alfa 200mg", (2, 3)),
        ("20 mg/m2 Beta-2 and 1,200 mg of Alfa", (3, 2)),
        ("Cohort 3: Alfa 200 mg PO BID / Beta-2 20 mg/m2 IV Q3W", (2, 2)),
        ("Alfa 100, Beta-2 40", (1, 3)),
        ("Alfa (200 mg) + Beta-2 (20 mg/m2)", (2, 2)),
        ("Alfa 200 mg", (2, 1)),
    ],
)
def test_an_arms_label_spells_its_doses(read, label, dose):
    for header in ("ARM", "TRT01A", "Cohort"):
        assert read(with_arms(label, header=header)).records[0].dose == dose


@pytest.mark.parametrize(
    ("label", "message"),
    [
        (
            "Cohort A",
            "does not spell the doses of Alfa + Beta-2; give its amounts in the study's listing.dose_labels",
        ),
        ("100 mg + 20 mg/m2", "does not spell"),
        ("Alfa 100 mg + Gamma 20 mg/m2", "does not spell"),
        ("Alfa 100 mg + Alfa 200 mg", "does not spell"),
        ("Alfa 100 mg then 200 mg + Beta-2 20 mg/m2", "is not in the study's unit"),
        ("Alfa 150 mg + Beta-2 20 mg/m2", "is off the grid"),
        ("Alfa 100 mg + Beta-2 20 mg", "is not in the study's unit for Beta-2"),
        ("Beta-2 20 mg/m2", "has no dose of Alfa"),
        (
            "Alfa 100 mg QD + Beta-2 20 mg/m2",
            "Alfa 100 mg has two schedules: 'once daily' here, and 'twice daily' in row 2",
        ),
    ],
)
def test_a_label_that_is_not_clear_is_refused(read, label, message):
    with pytest.raises(jt.InputError, match=rf"row 3 \(P1\): .*{re.escape(message)}"):
        read(with_arms("Alfa 100 mg BID + Beta-2 40 mg/m2", label))


def test_the_study_gives_the_doses_of_other_labels_and_the_actual_arm_comes_first(read):
    labels = {"DL1": [200, 20], "DL-1": [100, 20]}
    for header in ("ARM", "cohort", "Group"):
        roster = read(with_arms("dl 1", "DL-1", header=header), dose_labels=labels)
        assert [record.dose for record in roster.records] == [(2, 2), (1, 2)]
    assert read("patient,ARM,ACTARM,start,dlt\nP,Alfa 100 mg,Alfa 200 mg,0,").records[0].dose == (
        2,
        1,
    )
    assert read("patient,ARM,dose1,dose2,start,dlt\nP,Alfa 100 mg,200,0,0,").records[0].dose == (
        2,
        1,
    )


def test_a_dose_may_carry_one_schedule_however_it_is_spelt(read):
    def doses(*cells):
        rows = "".join(f"P{n},{cell},20,{n},\n" for n, cell in enumerate(cells))
        return [r.dose[0] for r in read(f"patient,dose1,dose2,start,dlt\n{rows}").records]

    assert doses("100 mg BID", "100mg twice daily", "100 mg p.o. b.i.d.", "100", "200 (QD)") == [
        1,
        1,
        1,
        1,
        2,
    ]
    with pytest.raises(jt.InputError, match="two schedules"):
        doses("100 mg QD days 1-21", "100 mg QD days 1-14")
    with pytest.raises(jt.InputError, match="not in the study's unit"):
        doses("100 mg x 2")


def test_an_agent_with_one_dose_needs_no_column(read):
    fixed = BETA | {"doses": [20]}
    assert read("patient,dose1,start,dlt\nP,200,0,", agents=(ALFA, fixed)).records[0].dose == (2, 1)
    assert read("patient,Alfa,start,dlt\nP,200,0,", agents=(fixed, ALFA)).records[0].dose == (1, 2)
    for header, cell in (
        ("Dose (mg)", "200"),
        ("dose level", "2"),
        ("ARM", "200 mg QD"),
        ("ARM", "Alfa 200 mg"),
    ):
        assert read(with_arms(cell, header=header), agents=(ALFA,)).records[0].dose == (2, 1)
    assert read(
        with_arms("High", header="Dose"), agents=(ALFA,), dose_labels={"high": 200}
    ).records[0].dose == (2, 1)
    with pytest.raises(jt.InputError, match="dose2 '40' is off the grid"):
        read("patient,dose1,dose2,start,dlt\nP,200,40,0,", agents=(ALFA, fixed))


def test_a_time_with_a_status_is_an_event_or_the_end_of_what_is_known(read):
    text = (
        "patient,dose1,dose2,start,END,DLT,SCAN,RESP\nA,100,20,0,14,1,14,0\nB,100,20,1,29,0,43,1\n"
        "C,100,20,2,16,0,2,0\nD,100,20,3,31,N,59,N"
    )
    columns = {
        "dlt_or_end": "END",
        "dlt_flag": "DLT",
        "activity_or_end": "SCAN",
        "activity_flag": "RESP",
    }
    roster = read(text, trial={"toxicity_cycles": 1}, columns=columns)
    known = roster.patients
    assert known.dlt_after.tolist() == [0.5, inf, inf, inf]
    assert known.activity_after.tolist() == [inf, 1.5, inf, inf]
    # The end of the DLT window is not that of the follow-up for response.
    assert known.toxicity_known_for.tolist() == [inf, inf, 0.5, inf]
    assert known.activity_known_for.tolist() == [inf, inf, 0, 2]
    assert roster.listing.origin["columns"]["dlt_or_end"] == "END" and not cautions(roster)
    with pytest.raises(
        jt.InputError, match=r"\(A\): 'DLT' is empty, so it is open whether 14 is an event"
    ):
        read(text.replace("14,1,14", "14,,14"), columns=columns)
    with pytest.raises(
        jt.InputError, match=r"says whether listing\.columns\.dlt_or_end is an event"
    ):
        read("patient,dose1,dose2,start,END\nA,100,20,0,14", columns={"dlt_or_end": "END"})


ROWS = (
    "patient,dose1,dose2,start,dlt,SAFFL\n,mg,mg/m2,(days),(days),Y/N\n"
    "A,100,20,0,9,Y\nB,100,20,,,Y\nC,,,,,Y\n"
)


def test_rows_of_units_of_totals_and_of_the_undosed_are_left_out_with_a_note(read):
    roster = read(ROWS + "Total,,,,1,3\n", ignore=["SAFFL"])
    assert [record.patient for record in roster.records] == ["A"] and not cautions(roster)
    assert notes(roster) == [
        "Patients who have no start and no event, and are left out as never dosed: B, C.",
        "Row 2 holds units, and is left out.",
        "Row 6 holds totals, and is left out.",
    ]
    with pytest.raises(jt.InputError, match=r"row 6 \(D\): start has no value"):
        read(ROWS + "D,100,20,,12,Y\n")
    with pytest.raises(jt.InputError, match=r"row 6 \(D\): start has no value"):
        read(ROWS + "D,100,20")  # the file is cut short
    assert "No row has a start" in cautions(read(ROWS.replace("0,9", ",")))["doubtful_reading"]


def test_no_patient_is_taken_for_a_row_of_totals(read):
    names = ["N-01", "N 2", "TOTAL-003", "Total 4", "SUM5"]
    rows = "".join(f"{name},100,20,{start},\n" for start, name in enumerate(names))
    roster = read(f"patient,dose1,dose2,start,dlt\n{rows}Total (n = 5):,,,,0\n")
    assert [record.patient for record in roster.records] == names


def test_a_rehearsals_listing_is_read_by_its_own_headers_only_if_the_studys_do_not_fit(read):
    text = "patient,dose1,dose2,start,dlt,activity,last_seen,cohort,decided\nP01,{},0,,,,1,0"
    for lines in ({"columns": {"patient": "USUBJID"}}, {"dlt": {"table": "adae", "time": "ASTDT"}}):
        assert read(text.format("200,20"), doses="levels", **lines).records[0].dose == (2, 2)
    assert read(text.format("3,1"), doses="levels").records[0].dose == (3, 1)


def test_a_dlt_in_a_row_that_the_filter_removes_is_a_caution(read):
    roster = read(ROWS + "D,100,20,3,12,N\nE,off grid,,?,,no\n", where={"saffl": ["y"]})
    assert "D: in row 6, which listing.where removes" in cautions(roster)["left_out"]
    assert "Patients who do not have saffl = 'y', and are left out: D, E." in notes(roster)


@pytest.mark.parametrize(
    ("trial", "late_days", "dlt", "activity", "counted"),
    [
        ({"toxicity_cycles": 1}, 0, 28, None, (1, inf)),
        ({"toxicity_cycles": 1}, 0, 29, 56, (inf, 2)),
        ({"toxicity_cycles": 1}, 0, 14, 56, (0.5, inf)),
        ({"toxicity_cycles": 1, "activity_after_dlt": True}, 0, 14, 56, (0.5, 2)),
        ({"activity_cycles": 1.5}, 0, 70, 42, (2.5, 1.5)),
        ({"activity_cycles": 1.5}, 0, None, 43, (inf, inf)),
        ({}, 7, None, 91, (inf, 3)),
        ({}, 7, 85, 92, (inf, inf)),
        ({"activity_cycles": 2}, 7, 58, 60, (58 / 28, 2)),
        ({"toxicity_cycles": 1.3333, "cycle_days": 21}, 0, 28, None, (4 / 3, inf)),
        ({"toxicity_cycles": 1.3333, "cycle_days": 21}, 0, 29, None, (inf, inf)),
    ],
)
def test_each_event_is_judged_by_its_own_window(read, trial, late_days, dlt, activity, counted):
    for start in (1, 2, 3):  # whose ticks round differently
        times = ("" if span is None else start + span for span in (dlt, activity))
        text = "patient,dose1,dose2,start,dlt,activity\nA,100,20,0,,\nB,100,20,{},{},{}".format(
            start, *times
        )
        roster = read(text, 200, trial=trial, late_days=late_days)
        known = roster.as_counted
        assert (known.dlt_after[1], known.activity_after[1]) == pytest.approx(counted, abs=2e-4)
        assert known.dlt_after[1] == inf or known.dlt_after[1] <= roster.windows.toxicity
        assert ("left_out" in cautions(roster)) == (dlt is not None and counted[0] == inf)


def test_after_a_dlt_a_last_contact_and_leaving_still_limit_follow_up_for_response(read):
    text = (
        "patient,dose1,dose2,start,dlt,last_contact,last_seen\nA,100,20,0,7,42,\nB,100,20,1,8,,57"
    )
    goes_on, ends = (
        read(text, trial={"activity_after_dlt": own}).patients for own in (True, False)
    )
    assert (goes_on.activity_known_for[0], goes_on.left_after[1]) == (1.5, 2)
    assert (ends.activity_known_for[0], ends.left_after[1]) == (inf, inf)


def transport(tmp_path, start, shown_as, name="P1"):
    frame = pd.DataFrame(
        {"USUBJID": [name], "DOSE1": 100.0, "DOSE2": 20.0, "TRTSDT": start, "DLTDT": float("nan")}
    )
    formats = {"TRTSDT": shown_as, "DLTDT": shown_as, "DOSE1": "BEST12."}
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"), variable_format=formats)
    return (tmp_path / "a.xpt").read_bytes()


DAYS = (
    "DATE9. YYMMDD10. DDMMYYP10. MMDDYYS8. E8601DA10. B8601DA. WORDDATE18. WEEKDATX. NLDATE. "
    "EURDFDE9. DEUDFWDX. JULIAN7. MONYY7."
)
SECONDS = (
    "DATETIME20. DATETIME22.3 DTDATE9. E8601DN10. E8601DT19. B8601DZ. IS8601DT. NLDATM. EURDFDT. "
    "DATEAMPM. MDYAMPM."
)


def test_sas_dates_in_any_format(read, tmp_path):
    for formats, start in ((DAYS, 24111.0), (SECONDS, 24111 * 86400 + 3600.0)):
        for shown_as in formats.split():
            roster = read(transport(tmp_path, start, shown_as), "2026-02-02")
            assert roster.show(0) == "2026-01-05", shown_as
    for shown_as in ("BEST12.", "TIME8.", "DATETIME20."):  # none of which makes this number a date
        with pytest.raises(jt.InputError, match="start '24111' is a number"):
            read(transport(tmp_path, 24111.0, shown_as), "2026-02-02")


def test_sas_special_missing_values_latin_1_and_cport(read, tmp_path):
    content = transport(tmp_path, 24111.0, "DATE9.", "Zo?")
    assert content.count(b".\0\0\0\0\0\0\0") == 1
    for mark in b"UAZ_":
        special = content.replace(b".\0\0\0\0\0\0\0", bytes([mark]) + bytes(7))
        assert read(special, "2026-02-02").records[0].dlt is None
    assert read("patient,dose1,dose2,start,dlt\nP,100,20,0,.U").records[0].dlt is None
    latin = content.replace(b"Zo?", "Zoë".encode("latin-1"))
    assert read(latin, "2026-02-02", encoding="latin-1").records[0].patient == "Zoë"
    with pytest.warns(jt.JtiteWarning, match="read as Windows-1252"):
        assert read(latin, "2026-02-02").records[0].patient == "Zoë"
    with pytest.raises(jt.InputError, match="a SAS CPORT file"):
        read(b"**COMPRESSED** " * 5 + b"********LIB CONTROL X64_10PR")
