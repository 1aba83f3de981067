"""One decision as a flow chart: the steps of `decide` that a study uses, in their order."""

import textwrap

import numpy as np
from matplotlib.figure import Figure

from jtite_jax.report.rules import step_numbers, steps_in_words
from jtite_jax.report.style import PAGE_WIDTH, Plot, literal
from jtite_jax.trial.rule import Described

_GAP, _LINE, _MARGIN = 0.17, 0.125, 0.09  # inches: between boxes, of text, within a box
_QUESTION, _ANSWER = 0.6, 0.33  # shares of the width


def _wrapped(text: str, width: float) -> str:
    return textwrap.fill(literal(text, 1000), int(122 * width))


def flow_chart(design: Described, randomised: bool = False) -> Figure:
    numbers = step_numbers(design)
    steps = [
        (
            _wrapped(f"{numbers[name]}. {question or answer}", _QUESTION),
            question and _wrapped(answer, _ANSWER),
        )
        for name, (question, answer) in steps_in_words(design, randomised).items()
    ]
    lines = np.array([max(text.count("\n") for text in step) + 1 for step in steps])
    heights = _MARGIN + _LINE * lines
    ends = np.cumsum(heights + _GAP) - _GAP
    figure = Plot(ends[-1] + 0.2, PAGE_WIDTH)
    axes = figure.subplots()

    def box(x: float, place: int, text: str, width: float, colour: str) -> None:
        middle = ends[place] - heights[place] / 2
        axes.barh(
            middle, width, heights[place], x, color=colour, edgecolor="#555555", linewidth=0.6
        )
        axes.text(x + 0.008, middle, text, va="center", size=7.3)

    def arrow(start: tuple[float, float], end: tuple[float, float]) -> None:
        axes.annotate(
            "",
            end,
            start,
            arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.7},
        )

    for place, (left, right) in enumerate(steps):
        middle, end = ends[place] - heights[place] / 2, ends[place]
        box(0, place, left, _QUESTION, "#E8F3FA" if right else "#F0F0F0")
        if right:
            box(1 - _ANSWER, place, right, _ANSWER, "#F0F0F0")
            arrow((_QUESTION, middle), (1 - _ANSWER, middle))
            axes.text((_QUESTION + 1 - _ANSWER) / 2, middle - 0.03, "yes", ha="center", size=7)
            arrow((_QUESTION / 2, end), (_QUESTION / 2, end + _GAP))
            axes.text(_QUESTION / 2 + 0.012, end + _GAP / 2, "no", va="center", size=7)
    axes.set(xlim=(-0.005, 1.005), ylim=(ends[-1] + 0.05, -0.05))
    axes.set_axis_off()
    return figure
