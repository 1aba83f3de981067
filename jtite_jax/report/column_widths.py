"""The widths of a table's columns on a page, such that no word breaks. All are in cm."""

import unicodedata
from collections.abc import Iterator
from functools import cache

from matplotlib.font_manager import findfont, get_font
from matplotlib.ft2font import FT2Font

from jtite_jax.blocks import Table

FONT_POINTS, MARGIN = 8.5, 0.12  # of a cell
# The document's Calibri is narrower than Arial, which many templates have. DejaVu, whose widths we
# know, is this much wider than Arial, and a bold letter is wider by that much.
_DEJAVU, _BOLD = 1.12, 1.1
_NUMBER = 16  # characters of a figure with its error or range, which stays on one line
_ROOM = 0.5  # added to each column, if the page has it


@cache
def _ems(character: str) -> float:
    font: FT2Font = get_font(findfont("DejaVu Sans"))
    if unicodedata.east_asian_width(character) in "WF" or not font.get_char_index(ord(character)):
        return _DEJAVU
    font.set_size(100, 72)
    return float(font.load_char(ord(character)).linearHoriAdvance) / 65536 / 100


def width_of(text: str, bold: bool) -> float:
    ems = sum(map(_ems, text)) / _DEJAVU * (_BOLD if bold else 1)
    return ems * FONT_POINTS * 2.54 / 72 + 2 * MARGIN


def fitted(table: Table, page: float) -> Iterator[dict[int, float]]:
    """By column, for each part. Text wraps; columns that do not fit move on to another part."""
    least, wanted = {}, {}
    for place, title in enumerate(table.header):
        cells = [row[place] for row in table.cells]
        lines = [(line, cell.strong) for cell in cells for line in cell.text.split("\n")]
        whole = [line for line in lines if place >= table.labels and len(line[0]) <= _NUMBER]
        lines += [(line, True) for line in title.split("\n")]
        words = [(word, bold) for line, bold in lines for word in line.split(" ")]
        least[place] = min(max(width_of(*word) for word in words + whole), page / 2)
        wanted[place] = max(width_of(*line) for line in lines)
    labels = [0] if table.labels >= len(table.header) else list(range(table.labels))
    for part in _parts(labels, least, wanted, page):
        widths = {place: least[place] for place in part}
        for room in (0, _ROOM):
            widths = _shared_out(widths, {place: wanted[place] + room for place in part}, page)
        yield widths


def _parts(
    labels: list[int], least: dict[int, float], wanted: dict[int, float], page: float
) -> list[list[int]]:
    """As few as will do, of about equal size, each with the columns of labels."""
    others = [place for place in least if place not in labels]
    if sum(least.values()) <= page:
        return [list(least)]
    room = page - sum(max(least[n], min(wanted[n], 3)) for n in labels)
    for count in range(2, len(others) + 1):
        size = -(-len(others) // count)
        parts = [others[start : start + size] for start in range(0, len(others), size)]
        if all(sum(least[n] for n in part) <= room for part in parts):
            return [labels + part for part in parts]
    return [[*labels, place] for place in others] or [labels]


def _shared_out(least: dict[int, float], wanted: dict[int, float], page: float) -> dict[int, float]:
    """Those that want little more get it, and the others equal shares of the rest."""
    widths, spare = {}, max(page - sum(least.values()), 0)
    order = sorted(least, key=lambda place: wanted[place] - least[place])
    for done, place in enumerate(order):
        extra = min(wanted[place] - least[place], spare / (len(order) - done))
        widths[place], spare = least[place] + extra, spare - extra
    shrink = min(page / sum(widths.values()), 1)
    return {place: widths[place] * shrink for place in least}
