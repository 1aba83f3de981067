"""The cells that no record rests on, row by row, with the patient whom each row is about."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jtite_jax.listing.cells.sheet import Row
from jtite_jax.listing.mapping.mapping import Mapping
from jtite_jax.listing.mapping.table import Mapped
from jtite_jax.listing.mapping.topics import Topic, topic_of
from jtite_jax.listing.records.join import Records
from jtite_jax.listing.values.clock import Clock
from jtite_jax.listing.values.words import flag, key, name_key

OF_DLTS = (Topic.DLT, Topic.DLT_CENSORING, Topic.DLT_REVIEW)
_CENSORING = (Topic.CENSORING, Topic.DLT_CENSORING)
_PROSE = (Topic.TEXT, Topic.QUALIFIER)
# In running text a bare number is more often a day or a grade than a patient.
_NAME = r"(?i)(?:patient|subject|pt|#)\W*(\d+)\b|(\b\w*[^\W\d][\w-]*|\d+-[\d-]+)"


class Cell(NamedTuple):
    topic: str
    title: str  # its header, or its row's qualifier
    text: str
    is_used: bool = False  # it is here only as the others' context


class Leftover(NamedTuple):
    patient: str
    table: Mapped
    row: Row
    cells: list[Cell]
    why: str  # it is not used

    @property
    def place(self) -> str:
        sheet = self.table.sheet
        where = f"{'on' if sheet.in_workbook else 'in'} the {sheet.title}, " if sheet.title else ""
        return f"{where}in row {self.row.number}"

    def day(self, clock: Clock, cells: list[Cell]) -> float | None:
        """Of these cells, or else the row's only date."""
        for texts in ([cell.text for cell in cells], self.row.cells if clock.dated else []):
            if days := {clock.day(text) for text in texts if text and flag(text) is None} - {None}:
                return days.pop() if len(days) == 1 else None
        return None


def leftovers(mapping: Mapping, read: Records) -> Iterator[Leftover]:
    patients, ignored = mapping.patients, mapping.study.listing.ignore
    names, ignored_keys = _names(patients, read), set(map(key, ignored))
    others = (table for table in mapping.others if not any(map(table.sheet.is_called, ignored)))
    long = (table for table in mapping.long_tables.values() if table.sheet is not patients.sheet)
    for table in (patients, *long, *others):
        removed = {}
        if table is patients:
            removed = dict.fromkeys((row.number for row in read.rows.filtered), "listing.where")
        elif table is mapping.long_tables.get("dlt"):
            removed = dict.fromkeys(
                (row.number for row in read.long_rows["dlt"].filtered), "listing.dlt.where"
            )
        above = [row for row in table.sheet.rows if row.number < table.header.number]
        used, notes = {*table.columns.values(), *table.spoken_for}, _notes(table)
        sought = {
            n: topic
            for n, topic in table.topics.items()
            if topic not in (Topic.PATIENT, Topic.FORM)
        }
        headed = {n: topic for n, topic in sought.items() if topic not in _PROSE}
        lists_dlts = table.lists_dlts and not set(sought.values()) & set(OF_DLTS[:2])
        for row in (*above, *table.body):
            if table is patients and row.number in read.rows.summaries:
                continue
            # Most rows of a large table have no such word.
            topics = sought if re.search("(?i)dlt|limiting", " ".join(row.cells)) else headed
            is_lone = sum(map(bool, row.cells)) == 1  # a title or a remark, in whichever column
            cells = [
                Cell(
                    topic,
                    table.heading(n),
                    row.text(n),
                    n in used and row.number > table.header.number,
                )
                for n, topic in topics.items()
                if row.text(n)
            ]
            if is_lone:
                cells = [Cell(Topic.TEXT, "", "".join(row.cells))]
            elif (
                lists_dlts
                and row.number > table.header.number
                and False not in map(flag, row.cells)
            ):
                cells.append(Cell(Topic.DLT, table.sheet.name, "yes"))
            cells = [*_qualified(cells, table, row), *notes.get(row.number, ())]
            if cells := [cell for cell in cells if key(cell.title) not in ignored_keys]:
                why = (
                    f"which {removed[row.number]} removes"
                    if row.number in removed
                    else "outside the listing's columns"
                )
                yield from (
                    Leftover(name, table, row, cells, why)
                    for name in _patients(table, row, is_lone, names)
                )


def _notes(table: Mapped) -> dict[int, list[Cell]]:
    """By row."""
    notes: dict[int, list[Cell]] = {}
    for number, column, text in table.sheet.notes:
        if column in table.topics or column >= table.width:
            topic = Topic.DLT_NOTE if table.topics.get(column) in OF_DLTS else Topic.TEXT
            notes.setdefault(number, []).append(Cell(topic, "a cell's note", text))
    return notes


def _qualified(cells: list[Cell], table: Mapped, row: Row) -> list[Cell]:
    """A qualifier such as QNAM or PARAMCD is the header of its row's value."""
    label = " ".join(
        row.text(n) for n, topic in table.topics.items() if topic == Topic.QUALIFIER
    ).strip()
    if not label or set(table.topics.values()).isdisjoint((Topic.VALUE, *_CENSORING)):
        return cells
    topic, rest = topic_of(label), [cell for cell in cells if cell.topic != Topic.QUALIFIER]
    title = next(
        row.text(n) for n, kind in table.topics.items() if kind == Topic.QUALIFIER and row.text(n)
    )
    if topic not in (
        *OF_DLTS,
        Topic.EVALUABLE,
        Topic.NOT_EVALUABLE,
    ):  # so its censoring is of something else
        return [
            cell
            for cell in rest
            if cell.topic not in _CENSORING and not (cell.is_used and cell.topic in OF_DLTS)
        ]
    if topic in OF_DLTS and any(cell.topic in _CENSORING for cell in rest):
        relabelled: dict[str, str] = dict.fromkeys(_CENSORING, Topic.DLT_CENSORING)
        relabelled[Topic.VALUE] = Topic.FORM
    else:
        relabelled = {Topic.VALUE: topic}
    return [
        cell._replace(topic=relabelled[cell.topic], title=title)
        if cell.topic in relabelled
        else cell
        for cell in rest
    ]


def _names(patients: Mapped, read: Records) -> dict[str, str]:
    """Those who count, by every name that their rows give them."""
    names = {name_key(record.patient): record.patient for record in read.records}
    columns = [n for n, topic in patients.topics.items() if topic == Topic.PATIENT]
    aliases = {
        name_key(row.text(n)): names[name]
        for row in patients.body
        for n in columns
        if (name := name_key(patients.name(row))) in names and row.text(n)
    }
    return aliases | names


def _patients(table: Mapped, row: Row, is_lone: bool, names: dict[str, str]) -> list[str]:
    """From the patient's column; or else the listed patients whom the row names."""
    name = table.name(row)
    if name and name_key(name) in names:
        return [names[name_key(name)]]
    # Above a header there may be another table, as in OpenClinica.
    if (
        name
        and not is_lone
        and (row.number > table.header.number or len(row.cells) >= len(table.header.cells))
    ):
        return [f"{name:.40}"]
    spelt = [a or b for cell in row.cells for a, b in re.findall(_NAME, cell)]
    return [
        names[key]
        for key in dict.fromkeys(map(name_key, (row.text(0), *spelt)))
        if key and key in names
    ]
