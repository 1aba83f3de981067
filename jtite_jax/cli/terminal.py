"""Blocks as text on standard output. Nothing in them is read as markup, and no number is cut."""

import shutil
import textwrap
from collections.abc import Iterable

import rich.box
import rich.table
import rich.text
from rich.console import Console

from jtite_jax.blocks import Block, Heading, Table, Tables, Text
from jtite_jax.errors import printable

_UNLIMITED = 10**5  # columns


def show(blocks: Iterable[Block]) -> None:
    console = Console(width=_UNLIMITED, highlight=False)
    width = min(shutil.get_terminal_size((100, 24)).columns, 100)

    def say(text: str, style: str = "") -> None:
        for line in textwrap.wrap(printable(text), width, break_long_words=False):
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
                console.print(_ruled(table))
                say(table.footer)
        console.line()


def _ruled(table: Table) -> rich.table.Table:
    def text(cell: str, strong: bool = False) -> rich.text.Text:
        # Rich strips trailing spaces, which line up the marks of a column.
        lines = (printable(line) for line in cell.split("\n"))
        kept = (line[:-1] + "\u00a0" if line.endswith(" ") else line for line in lines)
        return rich.text.Text("\n".join(kept), "bold" * strong)

    ruled = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
    for place, name in enumerate(table.header):
        ruled.add_column(text(name), justify="left" if place < table.labels else "right")
    for row in table.cells:
        ruled.add_row(*(text(cell.text, cell.strong) for cell in row))
    return ruled
