"""Events in the cells that were not used: on other sheets, in other rows, and in free text.

Nothing found here is counted, so a false alarm costs a caution and never a decision.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from jtite_jax.listing import headers, responses, words
from jtite_jax.listing.clock import Clock
from jtite_jax.listing.columns import Layout, ignored
from jtite_jax.listing.records import Record
from jtite_jax.listing.sheets import HEADER_WITHIN, Row, Sheet
from jtite_jax.study.study import Study

_DLT = r"(?:\bdlts?\b|\bdose limiting)"
_DENIED = (
    rf"\b(?:no|not|non|nor|without|never|kein\w*|pas)\b(?: \w+){{0,3}} {_DLT}"
    rf"|{_DLT}(?: toxicit\w+)? (?:no|n|0|none|not|free|evaluab\w*|period|window|assess\w*|observation)\b"
)
_SCAN = r"respon(se|der)|resp\b|respd|\brsp|\bc?bor\b|activity|recist|result|outcome|avalc|rsstresc"
_ELSE_THAN_AN_EVENT = r"eval|evfl|window|period|observation|assess|complete|free"


class Stray(NamedTuple):
    """An event that stands elsewhere than in its column."""

    kind: str  # "dlt" or "activity"
    patient: str
    day: float | None
    cause: str  # where it is, and why it is not counted


class _Table(NamedTuple):
    """Some rows under a header, which may be empty."""

    sheet: Sheet
    header: list[str]
    rows: list[Row]
    patient: int | None  # the column
    skipped: set[int]
    why: str = "outside the listing's columns"
    is_other: bool = False  # than the patients', so its dates and its name may tell
    has_scans: bool = False


def unknown(found: Iterable[Stray], records: list[Record]) -> Iterator[Stray]:
    """Each patient's first of each kind, unless the patient's record has that event."""
    known = {("dlt", r.patient) for r in records if r.dlt is not None}
    known |= {("activity", r.patient) for r in records if r.activity is not None}
    for stray in found:
        if stray[:2] not in known:
            known.add(stray[:2])
            yield stray


def _as_table(sheet: Sheet, study: Study) -> _Table:
    spellings = headers.spellings(study.grid)["patient"]
    if told := study.listing.columns.patient:
        spellings = [{words.key(told)}, *spellings]
    for place, row in enumerate(sheet.rows[:HEADER_WITHIN]):
        keys = [headers.header_keys(cell) for cell in row.cells]
        patient = next((n for tier in spellings for n, own in enumerate(keys) if own & tier), None)
        is_titles = sum(map(bool, row.cells)) > 1 and not any(
            re.search(r"\d\d|^\w?\d+$", cell) for cell in row.cells
        )
        if patient is not None or (is_titles and any(map(is_dlt_column, row.cells))):
            rows, skipped = sheet.rows[place + 1 :], ignored(row.cells, study)
            return _Table(sheet, row.cells, rows, patient, skipped)
    return _Table(sheet, [], sheet.rows, None, set())


def is_dlt_column(header: str) -> bool:
    plain = words.spaced(header)
    return bool(re.search("dlt|dose limiting", plain)) and not re.search(_ELSE_THAN_AN_EVENT, plain)


def speaks_of_a_dlt(text: str) -> bool:
    if not re.search("(?i)dlt|limiting", text):
        return False
    clauses = (words.spaced(part) for part in re.split(r"[.;,]", text))
    return any(re.search(_DLT, re.sub(_DENIED, "", clause)) for clause in clauses)


class Search:
    def __init__(self, records: list[Record], study: Study, clock: Clock) -> None:
        self.study, self.settings, self.clock = study, study.listing, clock
        self.names = {words.name_key(record.patient): record.patient for record in records}

    def columns(self, layout: Layout, rows: list[Row]) -> Iterator[Stray]:
        """The unused ones. Those whose headers speak of an event have a caution of their own."""
        header, patient = layout.header.cells, layout.columns["patient"]
        skipped = ignored(header, self.study) | {*layout.columns.values()} | layout.spoken_for
        replaced = [title if n in layout.replaced else "" for n, title in enumerate(header)]
        return self._table(_Table(layout.sheet, replaced, rows, patient, skipped, has_scans=True))

    def rows(
        self, layout: Layout, rows: list[Row], why: str = "", is_other: bool = False
    ) -> Iterator[Stray]:
        """For DLTs."""
        header, patient = layout.header.cells, layout.columns["patient"]
        table = _Table(
            layout.sheet, header, rows, patient, ignored(header, self.study), is_other=is_other
        )
        return self._table(table._replace(why=why or table.why))

    def sheet(self, sheet: Sheet) -> Iterator[Stray]:
        return self._table(_as_table(sheet, self.study)._replace(is_other=True, has_scans=True))

    def _table(self, table: _Table) -> Iterator[Stray]:
        titles = {n: title for n, title in enumerate(table.header) if n not in table.skipped}
        dlts = [n for n, title in titles.items() if self._holds_dlts(title)]
        # Responses are looked for only under such headers: PR is also an interval of the ECG.
        scans = [
            n
            for n, own in titles.items()
            if table.has_scans and re.search(_SCAN, words.spaced(own))
        ]
        lists_dlts = table.is_other and not dlts and speaks_of_a_dlt(table.sheet.name)
        place = "in"
        if table.is_other:
            place = f"{'on' if table.sheet.in_workbook else 'in'} the {table.sheet.title}, in"
        for row in table.rows:
            could_hold_one = lists_dlts or any(map(row.text, (*dlts, *scans)))
            if not could_hold_one and not re.search("(?i)dlt|limiting", " ".join(row.cells)):
                continue  # as most rows of a large table
            used = (n for n in range(len(row.cells)) if n not in table.skipped)
            texts = list(filter(None, map(row.text, used)))
            # A lone cell is a title or a remark, whichever column it stands in.
            has_dlt = self._marked(table, row, dlts) if sum(map(bool, row.cells)) > 1 else None
            if has_dlt is None:
                has_dlt = lists_dlts or any(map(speaks_of_a_dlt, texts))
            found = {"dlt": dlts} if has_dlt else {}
            if self._responds(table, row, scans):
                found["activity"] = scans
            for kind, columns in found.items():
                day = self._day(row, columns) if table.is_other else None
                for patient in self._patients(table, row):
                    yield Stray(kind, patient, day, f"{place} row {row.number}, {table.why}")

    def _holds_dlts(self, title: str) -> bool:
        told = self.settings.columns
        # Beside a flag or censoring, the time's header may be that of any date.
        own = told.dlt_flag or (None if told.dlt_censored else told.dlt)
        return title == own or is_dlt_column(title)

    def _marked(self, table: _Table, row: Row, columns: list[int]) -> bool | None:
        """Whether the row's DLT columns say that it is one; None if they are empty."""
        answers = []
        for column in (n for n in columns if row.text(n)):
            yes = words.flag(row.text(column))
            if headers.looks_like(table.header[column]) == "censoring":
                answers.append(yes is False)
            elif yes is not None or re.search(_DENIED, words.spaced(row.text(column))):
                answers.append(bool(yes))
        if answers:
            return any(answers)
        return True if any(map(row.text, columns)) else None

    def _responds(self, table: _Table, row: Row, columns: list[int]) -> bool:
        """By a category or a flag if the row has one, and else by a time."""
        cells = {table.header[n]: text for n in columns if (text := row.text(n))}
        if known := [text for text in cells.values() if responses.is_category(text, self.settings)]:
            with suppress(ValueError):
                return any(responses.is_response(text, self.settings) for text in known)
            return True
        events = [text for title, text in cells.items() if headers.looks_like(title) == "an event"]
        return bool(events) and False not in map(words.flag, events)

    def _patients(self, table: _Table, row: Row) -> list[str]:
        """From the patient's column; or else the listed patients whom the row names."""
        own = row.text(table.patient, ())
        if own and words.name_key(own) in self.names:
            return [self.names[words.name_key(own)]]
        if own and sum(map(bool, row.cells)) > 1:
            return [f"{own:.40}"]
        # In running text a bare number is more often a day or a grade than a patient.
        pattern = r"(?i)(?:patient|subject|pt|#)\W*(\d+)\b|(\b\w*[^\W\d][\w-]*|\d+-[\d-]+)"
        named = [a or b for cell in row.cells for a, b in re.findall(pattern, cell)]
        keys = dict.fromkeys(map(words.name_key, (row.text(0), *named)))
        return [self.names[key] for key in keys if key and key in self.names]

    def _day(self, row: Row, columns: list[int]) -> float | None:
        """From the event's own column, or else the row's only date."""

        def days(places: list[int] | range) -> set[float]:
            found = set()
            for text in (row.text(n) for n in places if words.flag(row.text(n)) is None):
                with suppress(ValueError):
                    found.add(self.clock.days(text[:200]))
            return found

        found = days(columns) or days(range(len(row.cells) if self.clock.dated else 0))
        return found.pop() if len(found) == 1 else None
