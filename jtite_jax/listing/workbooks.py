"""The sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import openpyxl

from jtite_jax.errors import InputError, suggestion
from jtite_jax.listing.sheets import UNCALCULATED, Sheet, oversize, sheet_of

_MAX_UNPACKED_MEGABYTES = 100


def read_workbook(content: bytes, source: str, name: str | None) -> list[Sheet]:
    """All its sheets, as an unused one may hold a DLT. One must have the `name`, if that is given."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED_MEGABYTES * 2**20:
            raise InputError(f"{source}: unpacks to over {_MAX_UNPACKED_MEGABYTES} MB, the limit")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
                for only in (True, False)
            )
            titles = [sheet.title for sheet in values.worksheets]
            if name is not None and name not in titles:
                raise InputError(f"{source}: has no sheet '{name}'; {suggestion(name, titles)}")
            sheets = []
            for title in titles:
                hidden = values[title].sheet_state != "visible"
                sheet = _sheet(values[title], formulas[title], archive)
                sheets.append(sheet._replace(name=title, hidden=hidden, in_workbook=True))
            return sheets
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zip, XML or openpyxl
        raise InputError(f"{source}: not a readable xlsx workbook: {error}") from None


def _sheet(values: Any, formulas: Any, archive: zipfile.ZipFile) -> Sheet:
    """openpyxl is slow, so a glance at the XML first says whether, and how often, to ask it."""
    xml = archive.read(values._worksheet_path)
    filled = sum(b"</v>" in row or b"</is>" in row for row in xml.split(b"</row>"))
    if fault := oversize(filled - 1):
        return Sheet([], fault=fault)
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs record too small a range
    if re.search(rb"[<:]f[\s/>]", xml):
        return sheet_of(_with_formulas(values, formulas, xml))
    return sheet_of(enumerate(values.values, 1))


def _with_formulas(values: Any, formulas: Any, xml: bytes) -> Iterator[tuple[int, list[Any]]]:
    # openpyxl gives None both for a formula that came to "" and for one that was never calculated.
    came_to_text = set()
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}c"):
            if element.get("t") == "str" and element.find("{*}v") is not None:
                came_to_text.add(element.get("r"))
            element.clear()

    def stored(cell: Any, formula: Any) -> Any:
        lacking = cell.value is None and formula.data_type == "f"
        return UNCALCULATED if lacking and formula.coordinate not in came_to_text else cell.value

    for number, pair in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        yield number, [stored(*cells) for cells in zip(*pair, strict=True)]
