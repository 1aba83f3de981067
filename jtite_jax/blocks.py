"""What a page or a terminal shows, apart from how. Every string is plain text, never markup."""

import re
from collections.abc import Callable, Sequence
from math import isfinite
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from jtite_jax.study.grid import Grid


class Heading(NamedTuple):
    text: str
    level: int = 2
    new_page: bool = False  # in a document


class Text(NamedTuple):
    """Other styles are "lead", "warning", "small", "code" and "item"; "formula", with x_{sub}^{super};
    and in a document "rule", an item whose label ends at a colon, and "gap", for the team to fill.
    """

    text: str
    style: str = "plain"


class Cell(NamedTuple):
    text: str
    shade: float = 0  # from 0 to 1
    strong: bool = False


Row = Sequence[str | Cell]


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Row]
    title: str = ""
    labels: int = 1  # leading columns of words; the others hold numbers
    footer: str = ""

    @property
    def cells(self) -> list[list[Cell]]:
        return [[Cell(c) if isinstance(c, str) else c for c in row] for row in self.rows]


class Tables(NamedTuple):
    """Small tables that may stand side by side."""

    tables: Sequence[Table]


class Picture(NamedTuple):
    """Drawn only on a page."""

    draw: Callable[[], Any]
    caption: str


class Folded(NamedTuple):
    """Long text that a page shows on request."""

    title: str
    text: str


Block = Heading | Text | Table | Tables | Picture | Folded


def formula_parts(text: str) -> list[tuple[str, str]]:
    """A formula's runs of text, each marked "", "_" (below the line) or "^" (above it)."""
    return [
        (mark, inner or plain)
        for mark, inner, plain in re.findall(r"([_^])\{(.*?)\}|([^_^]+)", text)
    ]


def number(value: float, digits: int = 1, sign: str = "") -> str:
    return f"{value:{sign}z.{digits}f}" if isfinite(value) else "–"


def counted(count: float, noun: str) -> str:
    return f"{count:.10g} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 12, joint: str = ", ") -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return joint.join(names[:most]) + more


def with_and(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def beside(value: float, threshold: float) -> str:
    """With as many decimals as show on which side of the threshold it lies."""
    side = np.sign(round(float(value) - threshold, 6))
    digits = next(
        (n for n in range(2, 6) if np.sign(round(float(value), n) - threshold) == side), 6
    )
    return number(value, digits)


def with_error(row: Any, column: str, sign: str = "") -> str:
    """A figure of a results table with its Monte Carlo standard error."""
    value, error = row.get(column, float("nan")), row.get(f"{column}_se", float("nan"))
    return number(value, 1, sign) + (f" ±{error:.1f}" if isfinite(error) else "")


def on_grid(grid: "Grid", title: str, cell: Callable[[int], str | Cell], footer: str = "") -> Table:
    """`cell` gets each dose's place in column order."""
    header = [grid.agent1.title, ""]
    if grid.agent2:
        corner = f"{grid.agent2.title} →\n{grid.agent1.title} ↓"
        header = [corner, *(f"{d:g}" for d in grid.agent2.doses)]
    rows = [
        [f"{amount:g}", *(cell(grid.index((i, j + 1))) for j in range(grid.shape[1]))]
        for i, amount in enumerate(grid.agent1.doses, 1)
    ]
    return Table(header, rows, title, footer=footer)
