"""What all figures share."""

import io
import warnings
from itertools import cycle, islice

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart; shapes repeat the difference.
PAGE_WIDTH = 7.2  # inches
BLUE, VERMILION, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, GREY = "#E69F00", "#56B4E9", "#BBBBBB"
WIDTH = 9.0  # inches
_LONGEST_LABEL = 32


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
