"""Blocks as text on standard output. It fits 80 columns; nothing is read as markup, and no number is cut."""

import textwrap
from collections.abc import Iterable, Iterator
from typing import Literal

import rich.box
import rich.table
import rich.text
from rich.cells import cell_len
from rich.console import Console

from jtite_jax.blocks import Block, Heading, Table, Tables, Text
from jtite_jax.errors import printable

WIDTH = 80
_GAP = 2  # between two columns
_NARROWEST = 12  # of a column of words that is wrapped


def show(blocks: Iterable[Block]) -> None:
    console = Console(width=10**5, highlight=False)

    def say(text: str, style: str = "") -> None:
        for line in textwrap.wrap(printable(text), WIDTH, break_on_hyphens=False):
            console.print(rich.text.Text(line, style))

    for block in blocks:
        if isinstance(block, Heading):
            say(block.text, "bold underline")
        elif isinstance(block, Text):
            say(block.text, {"lead": "bold", "warning": "yellow"}.get(block.style, ""))
        elif isinstance(block, Table | Tables):
            for place, table in enumerate([block] if isinstance(block, Table) else block.tables):
                console.line(place > 0)
                say(table.title, "bold")
                for number, widths in enumerate(_fitted(table)):
                    console.line(number > 0)
                    console.print(_ruled(table, widths))
                say(table.footer)
        console.line()


def _fitted(table: Table) -> Iterator[dict[int, int]]:
    """Each column's width, for each part of the table: words are wrapped, and numbers move on."""
    widths, least = {}, {}
    for place, name in enumerate(table.header):
        lines = [printable(line) for row in table.cells for line in row[place].text.split("\n")]
        body = max(map(cell_len, ["", *lines]))
        widths[place] = max(body, *map(cell_len, name.split("\n")))
        words = (*name.split(), *(word for line in lines for word in line.split()), "")
        longest = max(map(cell_len, words))
        wraps = place < table.labels or body > WIDTH // 2
        least[place] = min(
            widths[place],
            max(min(longest, 30), _NARROWEST) if wraps else max(body, min(longest, 30)),
        )
    repeated = list(range(min(table.labels, 2 if table.labels < len(widths) else 1)))
    parts = [repeated.copy()]
    for place in range(len(repeated), len(widths)):
        if (
            sum(least[n] + _GAP for n in (*parts[-1], place)) > WIDTH + _GAP
            and parts[-1] != repeated
        ):
            parts.append(repeated.copy())
        parts[-1].append(place)
    for part in parts:
        fitted = {place: widths[place] for place in part}
        while sum(fitted.values()) + _GAP * (len(fitted) - 1) > WIDTH:
            fitted[max(fitted, key=lambda n: (fitted[n] - least[n], fitted[n]))] -= 1
        yield fitted


def _ruled(table: Table, widths: dict[int, int]) -> rich.table.Table:
    def text(cell: str, strong: bool = False) -> rich.text.Text:
        # Rich strips trailing spaces, which line up the marks of a column.
        lines = (printable(line) for line in cell.split("\n"))
        kept = (line[:-1] + "\u00a0" if line.endswith(" ") else line for line in lines)
        return rich.text.Text("\n".join(kept), "bold" if strong else "")

    ruled = rich.table.Table(
        box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for place, width in widths.items():
        side: Literal["left", "right"] = "left" if place < table.labels else "right"
        ruled.add_column(text(table.header[place]), justify=side, width=width, overflow="fold")
    for row in table.cells:
        ruled.add_row(*(text(row[place].text, row[place].strong) for place in widths))
    return ruled
