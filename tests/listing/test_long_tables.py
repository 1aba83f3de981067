"""A database's long tables give the patients of the listing that a programmer would make of them."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jtite_jax as jt
from as_tables import LINES, as_tables
from jtite_jax.listing.mapping.mapping import NeedsJoining
from jtite_jax.listing.read import read_listing
from jtite_jax.listing.records.reader import ListingOptions
from jtite_jax.listing.roster import Roster
from jtite_jax.report.html import as_html
from jtite_jax.report.listing import roster_blocks
from listings import cautions, doubts, notes
from reference import GRID, STUDY

EXAMPLE = Path(__file__).parents[2] / "examples" / "long-tables"
PLAN, AS_OF = jt.load_study(EXAMPLE / "study.toml"), "2027-05-10"


def example(**changes):
    """Each change is a row to add, or a function of the table."""
    tables = {
        file.stem: pd.read_csv(file, dtype=str, keep_default_na=False)
        for file in (EXAMPLE / "database").iterdir()
    }
    for name, change in changes.items():
        if isinstance(change, str):
            tables[name].loc[len(tables[name])] = change.split(",")
        else:
            tables[name] = change(tables.get(name))
    return tables


def understood(source, as_of=AS_OF, study=PLAN, **lines):
    study = study.with_changes({"listing": lines})
    return Roster(
        study, next(iter(study.designs)), read_listing(source, study, as_of, ListingOptions())
    )


def without_lines(**lines):
    return jt.load_study(PLAN.to_dict() | {"listing": lines})


def said(roster):
    return " ".join([*notes(roster), *cautions(roster).values()])


@st.composite
def listings(draw):
    rows, start = [], 0
    for number in range(draw(st.integers(0, 12))):
        start += draw(st.sampled_from([0, 3, 30]))
        dlt, activity = (draw(st.none() | st.integers(1, 100)) for _ in range(2))
        left = draw(st.none() | st.integers(max(dlt or 1, activity or 1), 120))
        times = (None if span is None else start + span for span in (dlt, activity, left))
        amounts = GRID.amounts(draw(st.sampled_from(GRID.doses)))
        rows.append([f"P{number}", *amounts, start, *times, 1 + number // 3])
    columns = ["patient", "dose1", "dose2", "start", "dlt", "activity", "last_seen", "cohort"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[3:7], float))


@settings(max_examples=40)
@given(listings(), st.integers(0, 400), st.integers(0, 2**31), st.booleans())
def test_a_listing_split_into_long_tables_gives_its_own_patients(listing, as_of, seed, dated):
    day_0 = "2026-01-05" if dated else None
    tables = as_tables(listing, GRID, np.random.default_rng(seed), day_0)
    # Someone has both codes. A code that may stand in for the wanted one has its own test.
    for code in ("OVR", "TRG"):
        tables["adrs"].loc[len(tables["adrs"])] = ["screened", code, None, "NE"]
    if dated:
        for column in ("start", "dlt", "activity", "last_seen"):
            listing[column] = pd.Timestamp(day_0) + pd.to_timedelta(listing[column], "D")
        as_of = pd.Timestamp(day_0) + pd.Timedelta(days=as_of)
    options = ListingOptions(days_not_flags=True)
    flat = Roster(STUDY, "pocrm", read_listing(listing, STUDY, as_of, options))
    long = understood(tables, as_of, STUDY, **LINES)
    assert (long.listing.records, long.events, cautions(long)) == (
        flat.listing.records,
        flat.events,
        cautions(flat),
    )
    np.testing.assert_equal(long.patients, flat.patients)


def test_the_example_by_hand():
    roster = understood(EXAMPLE / "database")
    show = roster.listing.clock.show
    assert [r.dose for r in roster.records] == [(1, 1)] * 3 + [(1, 2)] * 3 + [(1, 3)] * 4
    assert {(e.kind, e.patient, show(e.day), e.cause) for e in roster.events} == {
        ("dlt", "109", "2027-04-16", None),
        ("activity", "102", "2027-04-05", None),
        ("activity", "105", "2027-03-29", None),
        ("activity", "108", "2027-05-10", None),
    }
    assert not cautions(roster) and "109 (Beta 20 mg on 2027-04-29)" in said(roster)
    page = re.sub(r"<[^>]+>\s*", " ", as_html(roster_blocks(roster))).replace("&#39;", "'")
    assert re.search(r"109\s+DLT\s+2027-04-16\s+table 'adae', row 11\s+yes", page)


def test_a_folder_a_workbook_and_data_frames_agree(tmp_path):
    tables, expected = example(), understood(EXAMPLE / "database").listing.records
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, table in tables.items():
            table.to_excel(book, sheet_name=name.upper(), index=False, startrow=2)
    (folder := tmp_path / "mixed").mkdir()
    tables["adsl"].to_excel(folder / "ADSL.xlsx", index=False)
    tables["adae"].to_csv(folder / "adae.txt", sep=";", index=False, encoding="utf-16")
    tables["adrs"].to_csv(folder / "adrs.TSV", sep="\t", index=False)
    pyreadstat.write_xport(tables["ex"], str(folder / "ex.xpt"))
    for junk in ("~$ADSL.xlsx", "._adae.txt", "define.pdf"):
        (folder / junk).write_bytes(b"\0\1")
    for source in (tables, tmp_path / "book.xlsx", folder):
        roster = understood(source)
        assert roster.listing.records == expected and not cautions(roster)


REDCAP = """\
record_id,redcap_repeat_instrument,dose1,dose2,start,last_seen,ae_date,ae_dlt,scan_date,scan_result
1,,100,20,2027-01-04,,,,,
1,adverse_event,,,,,2027-01-09,0,,
1,adverse_event,,,,,2027-01-12,1,,
2,tumour_scan,,,,,,,2027-02-20,PR
2,,100,20,2027-01-05,,,,,
2,end_of_study,,,,2027-03-01,,,,
3,,,,,,,,,
3,adverse_event,,,,,2027-01-02,0,,
"""


def test_redcaps_repeating_rows(tmp_path):
    study = without_lines(
        dlt={"where": {"ae_dlt": 1}, "time": "ae_date"},
        activity={"time": "scan_date", "response": "scan_result"},
    )
    (file := tmp_path / "export.csv").write_text(REDCAP)
    roster = understood(file, study=study)
    show = roster.listing.clock.show
    found = [[day and show(day) for day in r[3:6]] for r in roster.records]
    assert found == [["2027-01-12", None, None], [None, "2027-02-20", "2027-03-01"]]
    assert not cautions(roster) and "never dosed: 3." in said(roster)
    file.write_text(REDCAP + "2,,150,20,2027-01-05,,,,,\n")
    with pytest.raises(jt.InputError, match=r"row 10 \(2\): dose1 is '150' here, and '100' in an"):
        understood(file, study=study)


def first(column, value):
    return lambda table: table.assign(**{column: [value, *table[column][1:]]})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"adae": "999,Colitis,2027-04-01,3,Y"},
            "'adae', row 14 (999): has a DLT of a patient who is not in",
        ),
        ({"adae": ",Colitis,2027-04-01,3,Y"}, "row 14: has a DLT of a patient who is not named"),
        ({"adae": ",Total bilirubin increased,,3,Y"}, "has a DLT of a patient who is not named"),
        ({"adae": "110,Colitis,,3,Y"}, "row 14 (110): ASTDT is empty"),
        ({"adae": "109,Colitis,2027-04,3,Y"}, "(109): ASTDT '2027-04' is only part of a date"),
        (
            {"adae": "110,Colitis,2027-04-01,3,Y"},
            "a DLT on 2027-04-01, before the start (2027-04-06)",
        ),
        ({"adae": "104,Colitis,2027-03-20,3,Y"}, "after the patient left (2027-03-15, in 'EOSDT')"),
        (
            {"adae": lambda t: t.drop(columns="DLTFL")},
            "has no column 'DLTFL', which the study's listing.dlt.where",
        ),
        ({"adae": lambda t: t.rename(columns={"USUBJID": "Who"})}, "listing.dlt.patient"),
        ({"adae": lambda t: t.rename(columns={"AETOXGR": "dltfl"})}, "has several columns 'DLTFL'"),
        ({"adrs": "999,OVR,,2027-04-01,CR"}, "has a response of a patient who is not in"),
        ({"adrs": "110,OVR,,2027-05-01,Mixed"}, "AVALC 'Mixed' is no category known here"),
        ({"adrs": "110,OVR,,UN-MAY-2027,PR"}, "is only part of a date"),
        (
            {"ex": lambda t: t[t["USUBJID"] != "110"]},
            "'adsl', row 10 (110): has no dose of Alfa in table 'ex'",
        ),
        (
            {"ex": lambda t: t.replace("BETA", "BX-1")},
            "whose other drugs are BX-1; see listing.exposure.drugs",
        ),
        ({"ex": "110,BETA HCL,40,mg,2027-04-05"}, "the drug 'BETA HCL' may be one of the study's"),
        ({"ex": "110,BETA,30,mg,2027-04-06"}, "has another first dose of Beta than row"),
        ({"ex": "110,BETA,30,mg,"}, "EXSTDTC is empty"),
        ({"ex": "999,BETA,40,mg,2027-04-06"}, "has a dose of a patient who is not in"),
        ({"ex": first("EXDOSE", "125")}, "EXDOSE '125 mg' is off the grid"),
        ({"ex": first("EXDOSU", "mg/kg")}, "is not in the study's unit for Alfa (mg)"),
        (
            {"ex": lambda t: t.assign(EXDOSFRQ=["QD"] + ["BID"] * 20)},
            "Alfa 100 mg has two schedules",
        ),
        ({"adae": "110,Colitis,2998-01-01,3,Y"}, "is a code for a missing date"),
        ({"ex": "110,BETA,30,mg,2027-04"}, "is only part of a date"),
        ({"ex": first("EXDOSE", "50")}, "or list the assigned dose in the patients' table"),
        ({"adsl": "101,64,F,Y,1,2027-01-04,"}, "the patient is repeated from row 1"),
        (
            {"adsl": "112,50,F,Y,,,", "adae": "112,Colitis,2027-04-01,3,Y"},
            "has a DLT, but the patient has no start",
        ),
        (
            {"adsl": lambda t: t.assign(SAFFL="Oui?")},
            "no row has SAFFL = 'Y', as the study's listing.where asks; SAFFL has 'Oui?'",
        ),
    ],
)
def test_a_fault_names_its_table_its_row_and_its_cause(changes, message):
    with pytest.raises(jt.InputError, match=re.escape(message)):
        understood(example(**changes))


@pytest.mark.parametrize(
    ("changes", "lines", "code", "text"),
    [
        (
            {"adae": "103,Colitis,2027-01-06,3,Y"},
            {},
            "left_out",
            "while listing.where removes the patient",
        ),
        (
            {"adae": "110,Colitis,2027-05-05,3,Y"},
            {},
            "left_out",
            "110 (2027-05-05): beyond the 1-cycle window",
        ),
        (
            {"adae": "110,Colitis (DLT),2027-04-20,3,"},
            {},
            "unread",
            "110: \"Colitis (DLT)\" (table 'adae', row 14, AEDECOD)",
        ),
        (
            {},
            {"dlt": {"where": {"AETOXGR": [1, 2, 3]}}},
            "left_out",
            "109 (2027-04-16): in table 'adae', row 10, which listing.dlt.where",
        ),
        (
            {},
            {"dlt": {"where": {"AEDECOD": "DLT"}}},
            "doubtful_reading",
            "AEDECOD has 'Anaemia', 'Diarrhoea'",
        ),
        (
            {"adsl": lambda t: t.assign(DLTFL=["Y"] + ["N"] * 10)},
            {},
            "left_out",
            "101: in table 'adsl', row 1",
        ),
        (
            {"ce": lambda _: pd.DataFrame({"USUBJID": [110], "DLTDT": ["2027-04-20"]})},
            {},
            "left_out",
            "in table 'ce', row 1",
        ),
        (
            {"ex": lambda t: t.assign(EXADJ=["Held for a DLT"] + [""] * 20)},
            {},
            "unread",
            '101: "Held for a DLT"',
        ),
        (
            {
                "ds": lambda _: pd.DataFrame(
                    {"USUBJID": [110], "DSDECOD": "DEATH", "DSSTDTC": "2027-04-20"}
                )
            },
            {},
            "unused_column",
            "'DEATH' for 110",
        ),
    ],
)
def test_what_is_not_counted_is_a_caution(changes, lines, code, text):
    assert text in cautions(understood(example(**changes), **lines))[code]


def test_a_filter_that_matches_no_row_lists_the_values():
    roster = understood(example(adae=lambda table: table.replace("Y", "No")))
    assert "No row of the table 'adae' has DLTFL = 'Y': DLTFL has 'N', 'No'." in notes(roster)
    assert not cautions(roster)
    roster = understood(example(), activity={"where": {"PARAMCD": "OVRL"}})
    assert "PARAMCD has 'OVR', 'TRG'" in said(roster)
    assert "activity in table 'adrs', row 4, which listing.activity.where removes" in said(roster)


def test_one_table_alone_does_not_stand_in_for_the_patients():
    with pytest.raises(jt.InputError, match=r"adae\.csv: has no table 'adsl'.*give the folder"):
        understood(EXAMPLE / "database" / "adae.csv")


def test_what_changes_nothing():
    expected = understood(example()).listing.records
    for changes, lines in (
        ({"adae": "999,Rash,2027,1,N", "adrs": "999,TRG,,,?"}, {}),
        (
            {"adae": lambda table: table.replace({"109": "0109", "Y": " yes "})},
            {"dlt": {"where": {"DLTFL": True}}},
        ),
        ({"adsl": lambda table: table.drop(columns="TRTSDT")}, {}),
        ({"ex": lambda table: table.assign(USUBJID=table["USUBJID"] + ".0")}, {}),
        ({"adsl": lambda table: table.assign(DLTFL=["N"] * 8 + ["Y", "N", "N"])}, {}),
        ({"ex": "101,ALFA,0,mg,2027-01-03"}, {}),
        ({"adsl": first("TRTSDT", "")}, {}),
        # Rows that are not needed.
        ({"adae": "109,Colitis,UN-MAY-2027,3,Y", "ex": "110,BETA,40,mg,"}, {}),
        ({"adrs": "102,OVR,,2027-05,Mixed", "ex": "101,ALFA,75,mg,2027-03"}, {}),
        ({"adrs": "103,OVR,,,Mixed", "ex": "103,ALFA,?,mg,"}, {}),
        ({"adae": lambda table: table.replace("2027-04-16", "2027-04-16T10")}, {}),
        ({"adae": lambda table: table.replace("2027-04-16", "2027-04-16T-:30")}, {}),
        (
            {"ex": lambda table: table.replace("BETA", "BX-1")},
            {"exposure": {"drugs": ["Alfa", ["BX-1", "Beta"]]}},
        ),
    ):
        roster = understood(example(**changes), **lines)
        assert roster.listing.records == expected and not cautions(roster), changes


def test_a_table_that_cannot_be_searched_is_a_caution_until_it_is_ignored(tmp_path):
    for name, table in example().items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "suppae.rds").write_bytes(b"\x1f\x8b")
    (tmp_path / "notes.json").write_text('{"a": 1}')
    (tmp_path / "later").mkdir()
    (tmp_path / "later" / "adae.csv").touch()
    said = cautions(understood(tmp_path))["unread"]
    assert re.findall(r"'(\S+)' \(", said) == ["later", "notes", "suppae.rds"]
    assert not cautions(understood(tmp_path, ignore=["suppae", "later", "notes.json"]))
    shutil.copy(tmp_path / "adae.csv", tmp_path / "adae.txt")
    with pytest.raises(jt.InputError, match=r"'adae' could be adae\.csv, adae\.txt; name one"):
        understood(tmp_path)
    (tmp_path / "adae.txt").unlink()
    (tmp_path / "adae.xpt").write_bytes(b"**COMPRESSED** " * 6)
    with pytest.raises(jt.InputError, match="a SAS CPORT file"):
        understood(tmp_path, dlt={"table": "adae.xpt"})
    (tmp_path / "adae.xpt").unlink()
    (tmp_path / "adae.csv").write_text((tmp_path / "adae.csv").read_text()[:-12])
    with pytest.raises(jt.InputError, match=r"'adae', row 14 .*the file cut short"):
        understood(tmp_path)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("110;Colitis;2027-04-20;3;Y", "another delimiter"),
        ("110,Colitis 2027-04-20,3,Y", "fewer cells"),
        ("110,Colitis, severe,2027-04-20,3,Y", "more cells"),
    ],
)
def test_a_row_whose_flag_has_slid_out_of_its_column_is_refused(tmp_path, row, message):
    shutil.copytree(EXAMPLE / "database", tmp_path, dirs_exist_ok=True)
    lines = (tmp_path / "adae.csv").read_text().splitlines()
    (tmp_path / "adae.csv").write_text(
        "\n".join([*lines[:3], row, "-,,-,,", *lines[3:], "End of report"])
    )
    with pytest.raises(jt.InputError, match=rf"^[^\n]*'adae', row 4[^\n]*{message}[^\n]*$"):
        understood(tmp_path)


def test_thousands_of_rows_are_read_and_too_many_are_refused(tmp_path):
    for name, table in example().items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    header, rows = (tmp_path / "adae.csv").read_text().split("\n", 1)
    (tmp_path / "adae.csv").write_text(f"{header}\n{rows * 1000}")
    assert understood(tmp_path).listing.origin["tables"]["dlt"]["rows_used"] == 2000
    (tmp_path / "adae.csv").write_text(f"{header}\n{rows * 8000}")
    too_many = "'adae': has more rows than the limit of 100,000"
    for source in (tmp_path, example(adae=lambda table: table.loc[[0] * 100_001])):
        with pytest.raises(jt.InputError, match=too_many):
            understood(source)
    with pytest.raises(jt.InputError, match="has 101 tables; the limit is 100"):
        understood({f"t{n}": pd.DataFrame() for n in range(101)})


def test_tables_without_their_lines_get_a_proposal_and_never_a_decision(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for name, table in example().items():
            table.to_excel(book, sheet_name=name, index=False)
    for source in (example(), EXAMPLE / "database", tmp_path / "book.xlsx"):
        with pytest.raises(NeedsJoining, match="check these lines") as refused:
            jt.recommend(without_lines(), source, AS_OF)
        proposed = without_lines(**tomllib.loads(refused.value.lines)["listing"], late_days=7)
        assert proposed == PLAN
    with pytest.raises(NeedsJoining) as refused:
        jt.recommend(
            without_lines(), example(adae=lambda table: table.drop(columns="DLTFL")), AS_OF
        )
    assert "[listing.dlt]\n# table = ?" in refused.value.lines


def test_a_proposal_adds_to_the_studys_lines():
    told = {
        "late_days": 7,
        "ignore": ["AGE"],
        "where": {"SEX": ["F"]},
        "columns": {"left": "EOSDT"},
    }
    with pytest.raises(NeedsJoining) as refused:
        understood(example(), study=without_lines(**told))
    proposed = without_lines(**tomllib.loads(refused.value.lines)["listing"])
    assert proposed == without_lines(**PLAN.to_dict()["listing"] | told)


def test_the_mapping_as_lines_for_the_study_gives_the_same_patients():
    listing = understood(example()).listing
    lines = tomllib.loads(listing.lines)["listing"]
    assert lines["columns"] == {
        "patient": "USUBJID",
        "cohort": "COHORT",
        "start": "TRTSDT",
        "left": "EOSDT",
    }
    assert understood(example(), study=without_lines(**lines)).listing.records == listing.records


def responses(*scans):
    rows = [["101", "OVR", "", day, category] for day, category in scans]
    roster = understood(example(adrs=lambda table: pd.DataFrame(rows, columns=table.columns)))
    return [
        (roster.listing.clock.show(e.day), e.cause) for e in roster.events if e.kind == "activity"
    ]


@pytest.mark.parametrize(
    ("earlier", "cause"),
    [
        *((c, "after progression") for c in ("PD", "iCPD", "PMD", "PAD")),
        *((c, None) for c in ("iUPD", "SAD")),
    ],
)
def test_a_response_after_progression_does_not_count(earlier, cause):
    assert responses(("2027-02-15", earlier), ("2027-03-15", "PAR")) == [("2027-03-15", cause)]
    assert responses(("2027-02", earlier), ("2027-03-15", "PR")) == [("2027-03-15", cause)]
    # Progression on the last therapy is why the patient is in the trial.
    assert responses(("2027-01-02", earlier), ("2027-03-15", "CAR")) == [("2027-03-15", None)]


def test_the_assigned_dose_stands_and_exposure_gives_what_it_leaves_open():
    def dose_of_101(label, ex=lambda table: table):
        roster = understood(
            example(adsl=lambda table: table.assign(TRT01A=[label] + [""] * 10), ex=ex)
        )
        return roster.records[0].dose, bool(doubts(roster)), list(cautions(roster))

    assert dose_of_101("Alfa 200 mg + Beta 20 mg") == ((3, 1), True, [])
    for amount in ("100", "37 (stopped)"):
        tablets = lambda table: pd.concat([table, table[:1].assign(EXDOSE=amount)])  # noqa: B023, E731
        assert dose_of_101("Alfa 200 mg", tablets) == ((3, 1), amount != "100", [])
    assert dose_of_101("Cohort 1: Alfa + Beta") == ((1, 1), False, [])
    assert dose_of_101("Alfa 250 mg + Beta 20 mg") == ((1, 1), False, ["doubtful_reading"])


def test_a_flag_in_the_supplemental_qualifiers_serves_as_a_column():
    tables = example(adae=lambda table: table.assign(AESEQ=range(1, 14)))
    ae = tables.pop("adae")
    supp = {
        "USUBJID": ae["USUBJID"],
        "IDVAR": "AESEQ",
        "IDVARVAL": ae["AESEQ"].map("{:8.1f}".format),
    }
    tables["suppae"] = pd.DataFrame(supp | {"QNAM": "DLTFL", "QVAL": ae.pop("DLTFL")})[::-1]
    roster = understood(tables | {"ae": ae}, dlt={"table": "ae"})
    assert roster.listing.records == understood(example()).listing.records and not cautions(roster)
    with pytest.raises(NeedsJoining, match=r'table = "ae"\nwhere = { DLTFL = "Y" }'):
        understood(tables | {"ae": ae}, study=without_lines())
    roster = understood(tables | {"ae": ae}, dlt={"table": "ae", "where": {"DLTF": "Y"}})
    assert set(cautions(roster)) == {"left_out", "doubtful_reading"}


@pytest.mark.parametrize("form", ["1.0", "1.1", "lines"])
def test_dataset_json_is_a_table_like_any_other(tmp_path, form):
    for name, table in example().items():
        columns, rows = (
            [{"name": title} for title in table],
            table.replace("", None).to_numpy().tolist(),
        )
        about = {"records": len(rows), "name": name.upper()}
        if form == "1.0":
            if name == "adrs":
                columns[3]["displayFormat"] = "DATE9."
                rows = [
                    [*row[:3], (pd.Timestamp(row[3]) - pd.Timestamp("1960")).days, row[4]]
                    for row in rows
                ]
            parts = [
                {
                    "clinicalData": {
                        "itemGroupData": {"IG": about | {"items": columns, "itemData": rows}}
                    }
                }
            ]
        else:
            parts = (
                [about | {"columns": columns}, *rows]
                if form == "lines"
                else [about | {"columns": columns, "rows": rows}]
            )
        (tmp_path / f"{name}.json").write_text("\n".join(map(json.dumps, parts)))
    roster = understood(tmp_path)
    assert roster.listing.records == understood(example()).listing.records and not cautions(roster)
    (file := tmp_path / "adae.json").write_text(
        file.read_text().replace('"records": 13', '"records": 14')
    )
    with pytest.raises(jt.InputError, match="has 13 rows, and says that it has 14"):
        understood(tmp_path)


def test_a_variable_is_searched_by_its_label_too(tmp_path):
    columns = [{"name": "USUBJID"}, {"name": "POP2FL", "label": "DLT Evaluable Population"}]
    for name, table in example().items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "pop.json").write_text(json.dumps({"columns": columns, "rows": [[101, "N"]]}))
    assert "'N' for 101" in cautions(understood(tmp_path))["unused_column"]


def test_a_drug_that_is_not_given_is_at_dose_0_and_doubted_beside_an_unknown_one():
    study = PLAN.with_changes({"grid": {"agent2": {"doses": [0, 20, 30, 40]}}})
    tables = example(ex=lambda table: table.drop(index=1).reset_index(drop=True))
    roster = understood(tables, study=study)
    assert roster.records[0].dose == (1, 1) and not cautions(roster)
    tables["ex"].loc[20] = ["101", "BETA", "20", "mg", "2027-03-01"]
    assert "never shows the assigned dose for 101." in doubts(understood(tables, study=study))
    tables["ex"].loc[20] = ["101", "BTEA", "20", "mg", "2027-01-04"]
    doubt = cautions(understood(tables, study=study))["doubtful_reading"]
    assert "101 has BTEA and no Beta, and counts at dose 0" in doubt


def test_relative_days_in_a_long_table_are_doubted():
    tables = {
        "patients": pd.DataFrame(
            {"id": [1, 2], "dose1": 100, "dose2": 20, "start": [0, 7], "activity": None}
        ),
        "ae": pd.DataFrame({"id": [2], "ASTDY": [12]}),
    }
    roster = understood(
        tables, 40, without_lines(table="patients", dlt={"table": "ae", "time": "ASTDY"})
    )
    assert "counts from each patient's own start" in cautions(roster)["doubtful_reading"]
