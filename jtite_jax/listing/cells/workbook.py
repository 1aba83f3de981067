"""The sheets of an xlsx workbook."""

import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any
from xml.etree import ElementTree
from zipfile import ZipFile

import openpyxl
from openpyxl.packaging.relationship import get_dependents, get_rels_path
from openpyxl.utils.cell import column_index_from_string, coordinate_to_tuple
from openpyxl.xml.constants import COMMENTS_NS, REL_NS

from jtite_jax.errors import InputError
from jtite_jax.listing.cells.sheet import (
    MAX_ROWS,
    STRUCK,
    UNCALCULATED,
    Row,
    Sheet,
    oversize,
    sheet_of,
)

_MAX_UNPACKED_MEGABYTES = 100
_MAX_TAGS_IN_A_ROW = 200_000  # Excel's 16,384 columns, with a dozen for each
_MAX_EMPTY_TAGS = 2_000_000  # of one part, beyond those that go with filled cells
_MAX_TAGS = 10_000_000  # of one part; 100 MB of real cells have fewer


def read_workbook(content: bytes, source: str) -> list[Sheet]:
    """All its sheets, as an unused one may hold a DLT."""
    try:
        archive = ZipFile(io.BytesIO(content))
        if fault := _oversize(archive):
            raise InputError(f"{source}: {fault}")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
                for only in (True, False)
            )
            books = (
                archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")
            )
            # Then its formulas hold placeholders, such as 0.
            is_stale = any(re.search(rb"fullCalcOnLoad=.(1|true)", xml) for xml in books)
            return [
                _sheet(own, formulas[own.title], archive, is_stale) for own in values.worksheets
            ]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zip, XML or openpyxl
        raise InputError(f"{source}: not a readable xlsx workbook: {error}") from None


def _oversize(archive: ZipFile) -> str:
    """openpyxl builds a whole row in memory, so the XML is measured first."""
    if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED_MEGABYTES * 2**20:
        return f"unpacks to over {_MAX_UNPACKED_MEGABYTES} MB, the limit"
    for entry in archive.infolist():
        xml = archive.read(entry)
        filled = sum(map(xml.count, (b"v>", b"t>")))  # values and texts
        if xml.count(b"<") > min(_MAX_TAGS, _MAX_EMPTY_TAGS + 10 * filled):
            return f"{entry.filename} has more cells than the limit, counting the empty ones"
        if any(row.count(b"<") > _MAX_TAGS_IN_A_ROW for row in xml.split(b"row>")[:-1]):
            return f"{entry.filename} has a row of more cells than a spreadsheet has columns"
    return ""


def _sheet(values: Any, formulas: Any, archive: ZipFile, is_stale: bool) -> Sheet:
    xml = archive.read(values._worksheet_path)
    return _cells(values, formulas, xml, is_stale)._replace(
        name=values.title,
        hidden=values.sheet_state != "visible",
        in_workbook=True,
        notes=(*_notes(values, archive), *_struck(values)),
        merged=tuple(_merged(xml)),
        boxes=tuple(_boxes(values, archive)),
    )


def _cells(values: Any, formulas: Any, xml: bytes, is_stale: bool) -> Sheet:
    """openpyxl is slow, so a glance at the XML first says whether, and how often, to ask it."""
    filled = sum(b"</v>" in row or b"</is>" in row for row in xml.split(b"</row>"))
    far = re.search(rb'row [^>]*?\br="(\d{8}|1[1-9]\d{5}|[2-9]\d{6})', xml)  # beyond Excel's last
    if fault := oversize(MAX_ROWS + 1 if far else filled - 1):
        return Sheet([], fault=fault)
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record too small a range
    if re.search(rb"[<:]f[\s/>]", xml):
        return sheet_of(_with_formulas(values, formulas, xml, is_stale))
    return sheet_of(enumerate(values.values, 1))


def _with_formulas(
    values: Any, formulas: Any, xml: bytes, is_stale: bool
) -> Iterator[tuple[int, list[Any]]]:
    # openpyxl gives None both for a formula that came to "" and for one that was never calculated.
    came_to_text = set()
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}c"):
            if element.get("t") == "str" and element.find("{*}v") is not None:
                came_to_text.add(element.get("r"))
            element.clear()

    def stored(cell: Any, formula: Any) -> Any:
        if formula.data_type != "f":
            return cell.value
        is_lacking = cell.value is None and formula.coordinate not in came_to_text
        return UNCALCULATED if is_stale or is_lacking else cell.value

    for number, pair in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        yield number, [stored(*cells) for cells in zip(*pair, strict=True)]


def _parts(sheet: Any, kind: str, archive: ZipFile) -> Iterator[ElementTree.Element]:
    """openpyxl reads notes and merged cells only in its slow mode, and text boxes never."""
    if (links := get_rels_path(sheet._worksheet_path)) in archive.namelist():
        for part in get_dependents(archive, links).find(kind):
            yield ElementTree.fromstring(archive.read(part.target))


def _notes(sheet: Any, archive: ZipFile) -> Iterator[tuple[int, int, str]]:
    """Excel keeps a note of each threaded comment too."""
    for part in _parts(sheet, COMMENTS_NS, archive):
        for note in part.iterfind(".//{*}comment"):
            row, column = coordinate_to_tuple(note.attrib["ref"].partition(":")[0])
            text = "".join(note.itertext()).split("\nComment:\n")[-1]
            yield row, column - 1, " ".join(text.split())


def _boxes(sheet: Any, archive: ZipFile) -> Iterator[Row]:
    for box in (box for part in _parts(sheet, f"{REL_NS}/drawing", archive) for box in part):
        lines = ("".join(line.itertext()) for line in box.iterfind(".//{*}p"))
        if text := " ".join(lines).strip():
            yield Row(int(box.findtext("{*}from/{*}row") or 0) + 1, [text])


def _merged(xml: bytes) -> Iterator[tuple[int, int, int]]:
    for column, first, last in re.findall(rb'mergeCell ref="([A-Z]+)(\d+):\1(\d+)"', xml):
        yield int(first), column_index_from_string(column.decode()) - 1, int(last)


def _struck(sheet: Any) -> Iterator[tuple[int, int, str]]:
    if any(font.strike for font in sheet.parent._fonts):
        cells = (
            cell for row in islice(sheet.rows, MAX_ROWS) for cell in row if cell.value is not None
        )
        yield from ((cell.row, cell.column - 1, STRUCK) for cell in cells if cell.font.strike)
