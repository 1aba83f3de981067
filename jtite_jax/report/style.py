"""What all figures share."""

import io
import warnings
from itertools import cycle, islice
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart; shapes repeat the difference.
PAGE_WIDTH = 7.2  # inches
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, GREY = "#E69F00", "#56B4E9", "#BBBBBB"
WIDTH = 9.0  # inches
_LONGEST_LABEL = 32
DOT: dict[str, Any] = {"markersize": 4.5, "elinewidth": 1}  # a mean with its error bar
Keys = list[tuple[str, Any]]  # of a legend: each name, and what was drawn for it


class Plot(Figure):
    """A figure that needs no pyplot, and still shows itself in a notebook."""

    def __init__(self, height: float, width: float = WIDTH) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    # An SVG keeps text as text, so the reader's fonts supply letters that matplotlib's lack.
    with (
        mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jtite"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()


def literal(text: str, longest: int = _LONGEST_LABEL) -> str:
    """A name short enough for a label, that matplotlib will not typeset as mathematics."""
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def series(count: int) -> list[tuple[str, str]]:
    """A colour and a marker for each of `count` designs."""
    colours = cycle((BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY))
    return list(islice(zip(colours, cycle("os^DvPX")), count))


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=9)
    axes.set_axisbelow(True)
    axes.grid(axis="x", color="#E4E4E4")


def wrapped_panels(count: int, in_a_row: int, height: float, top: float = 0) -> tuple[Plot, Any]:
    """A figure and its `count` panels. `height` is that of a row, and `top` room for a legend."""
    columns = min(count, in_a_row)
    rows = -(-count // columns)
    figure = Plot(rows * height + top)
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes in panels[count:]:
        axes.set_visible(False)
    return figure, panels[:count]


def name_lines(axes: Axes, labels: list[str]) -> None:
    """From the top down."""
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    tidy(axes)


def dots_on_lines(axes: Axes, table: pd.DataFrame, column: str, spread: float) -> Keys:
    """Each row's figure ± 2 standard errors, on its `line`, with the designs `spread` about it."""
    designs, keys = table["design"].unique(), []
    for line in table["line"].unique()[1::2]:
        axes.axhspan(line - 0.5, line + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
    offsets = np.linspace(-spread, spread, len(designs)) if len(designs) > 1 else np.zeros(1)
    for name, offset, (colour, marker) in zip(designs, offsets, series(len(designs)), strict=True):
        rows = table[table["design"] == name]
        heights, errors = rows["line"] + offset, 2 * rows[f"{column}_se"].fillna(0)
        dots = axes.errorbar(rows[column], heights, xerr=errors, fmt=marker, color=colour, **DOT)
        keys.append((name, dots))
    return keys


def legend_on_top(figure: Figure, keys: Keys, columns: int = 4) -> None:
    handles, labels = [drawn for _, drawn in keys], [literal(name) for name, _ in keys]
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)
