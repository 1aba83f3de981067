"""SDTM keeps further columns of a table, such as AE, as the rows of another, such as SUPPAE."""

from collections.abc import Iterable

from jtite_jax.errors import refuse
from jtite_jax.listing.cells.database import Database
from jtite_jax.listing.cells.sheet import Row, Sheet
from jtite_jax.listing.mapping.table import named
from jtite_jax.listing.values.words import key, plain

_COLUMNS = ("USUBJID", "QNAM", "QVAL", "IDVAR", "IDVARVAL", "RDOMAIN")


def _column(sheet: Sheet, title: str) -> int | None:
    return next(iter(named(sheet.rows[0].cells, title)), None) if sheet.rows else None


def qualifiers_of(sheet: Sheet, database: Database) -> list[list[str]] | None:
    """Each one's cells under the first five of `_COLUMNS`; None if no table could hold any."""
    qualifiers = None
    for supplement in database.sheets if _column(sheet, "USUBJID") is not None else ():
        columns = [_column(supplement, title) for title in _COLUMNS]
        if None in columns[:3]:
            continue
        is_its = any(supplement.is_called(f"supp{name}") for name in (sheet.name, *sheet.aliases))
        rows = [
            row for row in supplement.rows[1:] if is_its or sheet.is_called(row.text(columns[-1]))
        ]
        if is_its or rows:
            if supplement.fault:
                raise refuse(database.source, [supplement.at(supplement.fault)])
            cells = [[row.text(n, ()) for n in columns[:-1]] for row in rows]
            qualifiers = (qualifiers or []) + cells
    return qualifiers


def with_qualifiers(sheet: Sheet, database: Database, titles: Iterable[str]) -> Sheet:
    """With a column for each of these titles that is a qualifier."""
    for title in (title for title in titles if _column(sheet, title) is None):
        values = {
            (plain(patient), _column(sheet, link), plain(number) if link else ""): value
            for patient, name, value, link, number in qualifiers_of(sheet, database) or ()
            if key(name) == key(title)
        }
        if values:
            sheet = with_column(sheet, title, values)._replace(has_qualifiers=True)
    return sheet


def with_column(sheet: Sheet, title: str, values: dict[tuple[str, int | None, str], str]) -> Sheet:
    """`values` are by the patient, the column of the link, and its cell."""
    header, *body = sheet.rows
    patient, width = _column(sheet, "USUBJID"), len(header.cells)
    links = {link for _, link, _ in values}

    def extended(row: Row) -> Row:
        keys = ((plain(row.text(patient)), link, plain(row.text(link))) for link in links)
        value = next(filter(None, map(values.get, keys)), "")
        padding = [""] * (width - len(row.cells))
        return Row(row.number, [*row.cells[:width], *padding, value, *row.cells[width:]])

    return sheet._replace(rows=[Row(header.number, [*header.cells, title]), *map(extended, body)])
