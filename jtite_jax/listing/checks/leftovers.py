"""The cells that no record rests on, row by row, with the patient whom each row is about."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from jtite_jax.listing.cells.sheet import STRUCK, Row
from jtite_jax.listing.mapping.mapping import Mapping
from jtite_jax.listing.mapping.table import Mapped
from jtite_jax.listing.mapping.topics import OF_CENSORING, OF_DLTS, Searched, Topic, topic_of
from jtite_jax.listing.records.join import Records
from jtite_jax.listing.values.clock import Clock
from jtite_jax.listing.values.words import flag, key, may_mention_a_dlt, mentions_a_dlt, name_key

QUOTED = 200  # characters of a text
MOST = 2 / 3  # of the patients
# In running text a short number is more often a day or a grade than a patient.
_NAME = r"(?i)(?:patient|subject|pt|#)s?\W*(\d+)\b|(\b\w*[^\W\d][\w-]*|\d+-[\d-]+|\d{3,})"
_MARKS = "*†‡§"  # of footnotes


class Cell(NamedTuple):
    topic: str
    title: str  # its header, or its row's qualifier
    text: str
    is_used: bool = False  # it is here only as the others' context


class Leftover(NamedTuple):
    patient: str  # empty for a row about nobody, such as a title or a key
    table: Mapped
    source: Row
    cells: list[Cell]

    @property
    def place(self) -> str:
        return self.table.place(self.source)

    @property
    def unused(self) -> list[Cell]:
        return [cell for cell in self.cells if not cell.is_used]

    def quote(self, cell: Cell) -> str:
        place = ", ".join(filter(None, [self.place, cell.title[:60]]))
        return f'{self.patient}: "{cell.text[:QUOTED]}" ({place})'.removeprefix(": ")

    def day(self, clock: Clock, cells: list[Cell]) -> float | None:
        """Of these cells, or else the row's only date."""
        for texts in ([cell.text for cell in cells], self.source.cells if clock.dated else []):
            if days := {day_in(text, clock) for text in texts if text} - {None}:
                return days.pop() if len(days) == 1 else None
        return None


class Search(NamedTuple):
    """What each check has before it."""

    mapping: Mapping
    read: Records
    as_of: float
    tables: list[Searched]  # the patients' comes first
    names: dict[str, str]  # the patients, by the `name_key` of each name that they have
    rows: list[Leftover]

    @property
    def clock(self) -> Clock:
        return self.read.clock


def search_leftovers(mapping: Mapping, read: Records, as_of: float) -> Search:
    tables = mapping.searched()
    search = Search(mapping, read, as_of, tables, _names(tables[0], read), [])
    return search._replace(rows=list(_rows(search)))


def day_in(text: str, clock: Clock) -> float | None:
    """In an unused cell, 0 and 1 are more often answers than days."""
    return clock.day(text) if flag(text) is None else None


def _rows(search: Search) -> Iterator[Leftover]:
    mapping, read, names = search.mapping, search.read, search.names
    patients, ignored = mapping.patients, set(map(key, mapping.study.listing.ignore))
    unstarted = set(map(patients.name, read.rows.kept)) - {r.patient for r in read.records}
    for searched in search.tables:
        table, marked = searched.table, _marked(searched.table)
        for row, cells in _cells(searched, table is patients, unstarted):
            if not cells or (table is patients and row.number in read.rows.summaries):
                continue
            cells = [cell for cell in cells if key(cell.title) not in ignored]
            about = _patients(table, row, names, marked)
            yield from (Leftover(name, table, row, cells) for name in about)
            for cell in (c for c in cells if c.topic == Topic.TEXT and mentions_a_dlt(c.text)):
                others = _named_in([cell.text], names) if about else []
                yield from (Leftover(n, table, row, [cell]) for n in others if n not in about)
            if not about:
                yield Leftover("", table, row, [_as_text(row)])


def _cells(
    searched: Searched, is_main: bool, unstarted: set[str]
) -> Iterator[tuple[Row, list[Cell]]]:
    table, topics, lists_dlts = searched
    used, notes = {*table.columns.values(), *table.spoken_for}, dict[int, list[Cell]]()
    for number, column, text in table.sheet.notes:
        if column in topics or column >= table.width:
            is_ours = topics.get(column) in OF_DLTS or (text == STRUCK and column in used)
            notes.setdefault(number, []).append(
                Cell(Topic.NOTE if is_ours else Topic.TEXT, "cells' notes", text)
            )
    sought = {n: topic for n, topic in topics.items() if topic not in (Topic.PATIENT, Topic.FORM)}
    headed = {n: topic for n, topic in sought.items() if topic not in (Topic.TEXT, Topic.QUALIFIER)}
    visits = [n for n, topic in topics.items() if topic == Topic.FORM]
    cycles = [n for n, topic in topics.items() if topic == Topic.CYCLE]
    labels = [n for n, topic in sought.items() if topic == Topic.QUALIFIER]
    labels = labels if {Topic.VALUE, *OF_CENSORING} & set(sought.values()) else []
    answers = [n for n, topic in sought.items() if topic in (Topic.VALUE, Topic.OCCURRED)]
    above = (row for row in table.sheet.rows if row.number < table.header.number)
    for row in (*above, table.header, *table.body):
        # In most rows of a large table, only prose needs a look.
        is_all = is_main or may_mention_a_dlt(" ".join(row.cells))
        cells = [
            Cell(topic, table.heading(n), text, n in used)
            for n, topic in sought.items()
            if (text := row.text(n)) and (is_all or n in headed or text.count(" ") > 1)
        ]
        if row is table.header:
            cells = [] if "patient" in table.columns else [_as_text(row)]
        elif not (table.header.cells and _is_in_line(table, row)):
            cells = [_as_text(row)]
        elif label := list(filter(None, map(row.text, labels))):
            cells = _qualified(cells, label)
        elif lists_dlts and not any(flag(row.text(n)) is False for n in answers):
            cells.append(Cell(Topic.DLT, table.sheet.name, "yes"))
        # Of a later cycle, only a header that names cycle 1 says how much was taken in that.
        if not all(re.fullmatch(r"\D*0*1([.,]0+)?\D*", row.text(n)) for n in cycles):
            cells = [
                c for c in cells if c.topic != Topic.INTAKE or topic_of(c.title) == Topic.INTAKE
            ]
        if unstarted and table.name(row) in unstarted:  # a visit may show that they have started
            cells += (Cell(Topic.FORM, table.heading(n), row.text(n)) for n in visits)
        yield row, cells + notes.get(row.number, [])
    yield from ((box, [_as_text(box)]) for box in table.sheet.boxes)


def _is_in_line(table: Mapped, row: Row) -> bool:
    """Its cells stand under their headers. A lone cell is a title or a remark, wherever it stands."""
    fits = row.number > table.header.number or len(row.cells) >= len(table.header.cells)
    return fits and sum(map(bool, row.cells)) > 1


def _as_text(row: Row) -> Cell:
    return Cell(Topic.TEXT, "", " ".join(filter(None, row.cells)))


def _qualified(cells: list[Cell], label: list[str]) -> list[Cell]:
    """A qualifier such as QNAM or PARAMCD is the header of its row's value, and of its censoring."""
    topic = topic_of(" ".join(label))
    censoring = [cell for cell in cells if cell.topic in OF_CENSORING]
    rest = [
        cell for cell in cells if cell.topic not in (Topic.QUALIFIER, Topic.VALUE, *OF_CENSORING)
    ]
    if topic in OF_DLTS and censoring:
        return [
            *rest,
            *(cell._replace(topic=Topic.DLT_CENSORING, title=label[0]) for cell in censoring),
        ]
    values = [cell for cell in cells if cell.topic == Topic.VALUE]
    if topic in (*OF_DLTS, Topic.EVALUABLE, Topic.NOT_EVALUABLE):
        return [*rest, *(cell._replace(topic=topic, title=label[0]) for cell in values)]
    # The mapped columns of such a row are of another endpoint.
    return [*(cell for cell in rest if not (censoring and cell.is_used)), *values]


def _names(searched: Searched, read: Records) -> dict[str, str]:
    """Everyone in the patients' table, by every name that their rows give them."""
    patients, rows = searched.table, (*read.rows.filtered, *read.rows.kept)
    names = {
        name_key(name): name
        for name in (*map(patients.name, rows), *(r.patient for r in read.records))
    }
    columns = [n for n, topic in searched.topics.items() if topic == Topic.PATIENT]
    aliases = {
        name_key(row.text(n)): names[name_key(patients.name(row))] for row in rows for n in columns
    }
    return {spelling: name for spelling, name in (aliases | names).items() if spelling}


def _marked(table: Mapped) -> dict[str, set[str]]:
    """By a footnote's mark, the patients in whose rows it stands."""
    marked: dict[str, set[str]] = {}
    leading = (next(filter(None, row.cells))[0] for row in (*table.sheet.rows, *table.sheet.boxes))
    for row in () if set(_MARKS).isdisjoint(leading) else table.body:
        for cell in (cell for cell in row.cells if cell.endswith(tuple(_MARKS))):
            marked.setdefault(cell[len(cell.rstrip(_MARKS)) :], set()).add(table.name(row))
    return marked


def _patients(
    table: Mapped, row: Row, names: dict[str, str], marked: dict[str, set[str]]
) -> list[str]:
    """From the patient's column; or else those who bear a footnote's mark, or whom the row names."""
    name, is_in_body = table.name(row), row.number > table.header.number
    if name_key(name) in names:
        return [names[name_key(name)]]
    # Above a header there may be another table, as in OpenClinica.
    if name and _is_in_line(table, row) and (is_in_body or re.search(r"\d", name)):
        return [f"{name:.40}"]
    mark = re.match(f"[{_MARKS}]+", _as_text(row).text)
    return _named_in(
        row.cells, names, row.text(0), *sorted(marked.get(mark[0], ()) if mark else ())
    )


def _named_in(texts: list[str], names: dict[str, str], *more: str) -> list[str]:
    spelt = [*more, *(a or b for text in texts for a, b in re.findall(_NAME, text))]
    return list(dict.fromkeys(names[key] for key in map(name_key, spelt) if key in names))
