"""Listings as people save them: the clean file's result, or a message that says what to do."""

import re
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest

import jtite_jax as jt
from jtite_jax.files import decode
from jtite_jax.listing.read import read_listing
from jtite_jax.listing.records.reader import ListingOptions
from reference import STUDY

HEADER = "patient,dose1,dose2,start,dlt,activity\n"
CLEAN = (
    HEADER
    + "Pä1,1200,75,2026-01-05,,2026-02-11\nP02,1200,75,2026-01-05,2026-01-20,\nP03,600,100,2026-02-02,,\n"
)
DAYS = HEADER + "P1,1200,75,0,,37.5\nP2,1200,75,0.5,15.25,\n"


@pytest.fixture
def read(tmp_path):
    def records(content, as_of="2026-03-02", **options):
        if isinstance(content, str | bytes):
            path = tmp_path / "patients.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            content = path
        return read_listing(content, STUDY, as_of, ListingOptions(**options)).records

    return records


def dated(spelling, text=CLEAN):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda m: date.fromisoformat(m[0]).strftime(spelling), text)


def test_the_clean_file(read):
    second, first, third = read(CLEAN)  # of those who start together, one with a DLT comes first
    assert (first.patient, first.dose, first.dlt, first.activity - first.start) == (
        "Pä1",
        (2, 2),
        None,
        37,
    )
    assert (second.dlt - second.start, third.dose, third.start - first.start) == (15, (1, 3), 28)


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": "sep=;\n" + CLEAN.replace(",", ";"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "headers": CLEAN.replace(HEADER, " Patient ID ,W1 (mg),Dose W2,START,DLT date,Activity\n"),
    "drugs swapped": re.sub(r"(?m)^(.*?),(.*?),(.*?),", r"\1,\3,\2,", CLEAN).replace(
        "dose2,dose1", "W2,W1"
    ),
    "extra column": CLEAN.replace("\n", ',"a, b"\n'),
    "title and gaps": "Study 12, listing\n\n" + CLEAN.replace("\nP02", "\n,,,,,\n\nP02"),
    "NA": CLEAN.replace(",,", ",NA,").replace(",\n", ",NA\n"),
    "short rows": CLEAN.replace(",,\n", "\n"),
    "units": CLEAN.replace("1200,75", '"1,200 mg",75kBq/kg'),
    "SAS": dated("%d%b%Y").replace("Jan", "JAN").replace("Feb", "FEB"),
    **{
        s: dated(s)
        for s in (
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%d-%b-%y",
            "%Y%m%d",
            "%Y/%m/%d 00:00:00",
            '"%B %d, %Y"',
        )
    },
}


@pytest.mark.parametrize("form", SAME)
def test_forms_that_mean_the_same(read, form):
    assert read(SAME[form]) == read(CLEAN)


def test_a_windows_code_page(read):
    with pytest.warns(jt.JtiteWarning, match="Windows-1252"):
        assert read(CLEAN.encode("cp1252")) == read(CLEAN)
    assert read(CLEAN.replace("ä", "ř").encode("cp1250"), encoding="cp1250")[1].patient == "Př1"


def test_a_cohort_is_one_however_its_number_is_spelt(read):
    rows = (f"P{label},600,50,0,,,{label}\n" for label in ("1", "01", "1.0", "10", "Backfill"))
    records = read(HEADER.replace("\n", ",cohort\n") + "".join(rows), 28)
    assert sorted(record.cohort for record in records) == ["1", "1", "1", "10", "backfill"]


def test_decimal_commas(read):
    assert read(DAYS.replace(",", ";").replace(".", ","), 56) == read(DAYS, "56")
    assert read(DAYS, 56)[1][2:4] == (0.5, 15.25)


def test_workbooks_and_data_frames(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Patients")
    sheet.append(["Listing of 2 March"])
    for line in CLEAN.splitlines():
        cells = (
            int(c) if c.isdecimal() else datetime.fromisoformat(c) if "-" in c else c
            for c in line.split(",")
        )
        sheet.append([cell or None for cell in cells])
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx") == read(CLEAN)
    frame = pd.read_csv(tmp_path / "patients.csv", parse_dates=["start", "dlt", "activity"])
    assert read(frame, date(2026, 3, 2)) == read(frame.set_index("patient")) == read(CLEAN)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(jt.InputError, match="--sheet"):
        read(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx", sheet="Patients") == read(CLEAN)


def test_what_is_truly_ambiguous_names_its_option(read):
    either = HEADER + "P1,600,50,03/04/2026,,\n"
    with pytest.raises(
        jt.InputError, match=r"row 2 .*could be 2026-03-04 or 2026-04-03.*--date-order"
    ):
        read(either, "2026-06-01")
    assert read(either, date_order="dmy") == read(HEADER + "P1,600,50,2026-04-03,,\n")
    flags = HEADER + "P1,600,50,0,1,\nP2,600,50,0,0,\n"
    with pytest.raises(jt.InputError, match=r"column dlt holds only 0 and 1.*--days-not-flags"):
        read(flags, 28)
    assert {r.patient: r.dlt for r in read(flags, 28, days_not_flags=True)} == {"P1": 1, "P2": 0}


def test_all_faults_come_at_once_with_their_rows(read):
    faulty = (
        CLEAN
        + "P04,900,75,2026-02-02,,\nP05,600,75,2026-02-02,2026-01-01,\nP02,600,75,2026-02-02,,\n"
    )
    with pytest.raises(jt.InputError) as caught:
        read(faulty)
    lines = str(caught.value).splitlines()
    causes = [
        "row 5 (P04): dose1 '900' is off the grid",
        "row 6 (P05): dlt (2026-01-01) is before",
        "row 7 (P02): the patient is repeated from row 3",
    ]
    assert all(
        "patients.csv" in line and cause in line for line, cause in zip(lines, causes, strict=True)
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "has no header row"),
        (CLEAN.replace("dlt", "tox"), "has no column 'dlt'"),
        (CLEAN.replace("dose1", "dose1 (g)"), "is in g"),
        (CLEAN.replace("600", "600 g"), "not in the study's unit"),
        (CLEAN.replace("2026-01-20", "yes"), "a flag where a time belongs"),
        (CLEAN.replace("2026-01-20", "2026-02-30"), "is not a date"),
        (CLEAN.replace("P02", '"P02'), "quot"),
        (DAYS, "use dates throughout, or days"),
        (b"PK\x03\x04broken", "workbook"),
        (HEADER + "P,600,50,2026-01-05,,\n" * 1001, "the limit is 1,000"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "bytes",
)
def test_refusals(read, content, cause):
    with pytest.raises(jt.InputError, match=re.escape(cause)):
        read(content)


def test_a_code_for_a_missing_date_is_empty_only_beside_a_no(read):
    header = "patient,dose1,dose2,start,dlt,DLT flag,activity,left\n"
    [record] = read(header + "P1,600,50,2026-01-05,01-01-2998,N,,9999-12-31")
    assert record.dlt is record.left is None
    for row in ("2026-01-05,01-01-2998,Y,,", "2026-01-05,,,01-01-2996,", "01-01-2998,,,,"):
        with pytest.raises(jt.InputError, match="a code for a missing date"):
            read(f"{header}P1,600,50,{row}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_one_letter_at_the_very_end_is_decoded(encoding):
    text = "patient,site\n" + "P1,A\n" * 50_000 + "P2,Zoë"
    assert decode(text.encode(encoding), "file") == text


@pytest.mark.parametrize("delimiter", ";\t|")
def test_commas_in_a_title_and_in_text_do_not_hide_the_delimiter(read, delimiter):
    rows = [
        [*HEADER.strip().split(","), "Remarks"],
        ["P1", "600", "50", "0,5", "", "", "rash, nausea, cough"],
    ]
    text = "Study 12, listing, first cut\n" + "\n".join(map(delimiter.join, rows))
    assert read(text, 9)[0].start == 0.5
