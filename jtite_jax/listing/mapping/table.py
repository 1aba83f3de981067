"""A table with its header found, and the meaning of its columns."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

from jtite_jax.errors import printable, refuse, suggestion
from jtite_jax.listing.cells.sheet import Row, Sheet
from jtite_jax.listing.mapping.where import Where
from jtite_jax.listing.values.words import key

_DITTOS = frozenset(['"', "”", "〃", "ditto"])


class Mapped(NamedTuple):
    sheet: Sheet
    header: Row
    body: list[Row]
    columns: Mapping[str, int] = {}  # by field
    where: Where = Where({}, {})
    spoken_for: frozenset[int] = frozenset()  # by `where`, or by a long table in these same rows

    @classmethod
    def under(cls, sheet: Sheet, header: Row) -> "Mapped":
        """Without the header, which pasted files repeat; and with merged cells and dittos spelt out."""

        def keys(row: Row) -> Iterator[str]:
            return (key(cell) for cell in row.cells if cell)

        titles = list(keys(header))
        rows = {row.number: row for row in sheet.rows if row.number > header.number}
        for first, column, last in sheet.merged:
            text = rows[first].text(column, ()) if first in rows else ""
            for n in range(first + 1, last + 1):
                if not text or n not in rows or rows[n].text(column, ()):
                    break
                cells = rows[n].cells + [""] * (column - len(rows[n].cells))
                rows[n] = Row(n, [*cells[:column], text, *cells[column + 1 :]])
        for above, n in pairwise(rows):
            if not _DITTOS.isdisjoint(cells := rows[n].cells):
                spelt = (
                    rows[above].text(i, ()) if c in _DITTOS else c for i, c in enumerate(cells)
                )
                rows[n] = Row(n, list(spelt))
        body = [
            r for r in rows.values() if next(keys(r), None) != titles[0] or list(keys(r)) != titles
        ]
        return cls(sheet, header, body)

    def filtered_by(self, wanted: Mapping[str, tuple[str, ...]] | None) -> "Mapped":
        columns = {title: named(self.header.cells, title)[0] for title in wanted or ()}
        spoken_for = self.spoken_for.union(columns.values())
        return self._replace(where=Where(wanted or {}, columns), spoken_for=spoken_for)

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in (self.header, *self.body))

    def heading(self, column: int) -> str:
        return self.header.text(column, ()) or f"(column {column + 1})"

    def title(self, field: str) -> str:
        return self.header.cells[self.columns[field]]

    def text(self, row: Row, field: str) -> str:
        return row.text(self.columns.get(field))

    def name(self, row: Row) -> str:
        return printable(unicodedata.normalize("NFC", row.text(self.columns.get("patient"), ())))

    def place(self, row: Row) -> str:
        return self.sheet.at(f"row {row.number}")

    def values(self, column: int) -> list[str]:
        return [text for row in self.body if (text := row.text(column))]

    def unused(self) -> list[int]:
        used = self.spoken_for.union(self.columns.values())
        spare = (n for n in range(self.width) if n not in used)
        return [n for n in spare if self.header.text(n, ()) or self.values(n)]


def named(cells: list[str], title: str) -> list[int]:
    exact = [n for n, cell in enumerate(cells) if cell.casefold() == title.strip().casefold()]
    return exact or [n for n, cell in enumerate(cells) if cell and key(cell) == key(title) != ""]


def all_named(cells: list[str], titles: Iterable[str]) -> set[int]:
    return {n for title in titles for n in named(cells, title)}


def naming_faults(cells: list[str], titles: Iterable[tuple[str, str]]) -> Iterator[str]:
    """`titles` are pairs of a key of the study's [listing] and the header that it names."""
    for setting, title in titles:
        if len(columns := named(cells, title)) != 1:
            yield (
                f"has {'several columns' if columns else 'no column'} '{title}', which the study's "
                f"listing.{setting} names; {suggestion(title, cells)}"
            )


def refuse_header(sheet: Sheet, header: Row, faults: list[str], source: str) -> None:
    """If it has faults, or the table's rows stop short."""
    if problems := [
        *(f"row {header.number}: {fault}" for fault in faults),
        *filter(None, [sheet.fault]),
    ]:
        raise refuse(source, list(map(sheet.at, problems)))
