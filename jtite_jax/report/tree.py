"""The drawn tree of pathways."""

import re
import textwrap

import pandas as pd
from matplotlib.figure import Figure

from jtite_jax.errors import InputError
from jtite_jax.report import style
from jtite_jax.report.merged_paths import Node, cohorts_of, legend, merged_tree
from jtite_jax.report.style import Plot

_MOST_LINES, _MOST_LEVELS = 56, 3  # that a page holds
_LINE = 0.15  # inches


def _outcomes(node: Node, depth: int) -> list[str]:
    """On as many lines as they need, since a label that is cut hides an outcome."""
    unbroken = node.outcomes.replace(" ", "\u00a0").replace("\u00a0|\u00a0", "\u00a0| ")
    return textwrap.wrap(unbroken, 84 // max(depth, 1) - 12, break_long_words=False) or [""]


def _lines(node: Node, depth: int) -> int:
    return max(sum(_lines(child, depth) for child in node.children), len(_outcomes(node, depth)))


def page_tree(paths: pd.DataFrame) -> Node:
    """Of as many cohorts as fit a page."""
    for depth in range(min(cohorts_of(paths), _MOST_LEVELS), 1, -1):
        if _lines(root := merged_tree(paths, depth), depth) <= _MOST_LINES:
            return root
    return merged_tree(paths, 1)


def plot_pathways(paths: pd.DataFrame) -> Figure:
    """The tree of decisions, with each outcome on exactly one branch; it fits a page.

    Args:
        paths: What `pathways` returned. Levels that would not fit are left out, and it says so.
    """
    if not isinstance(paths, pd.DataFrame) or "waited" not in paths or paths.empty:
        raise InputError("plot_pathways takes the table that pathways returned")
    root, cohorts = page_tree(paths), cohorts_of(paths)
    depth, lines = root.depth, _lines(root, root.depth)
    shown = f" Of {cohorts} cohorts, {depth} could be drawn." if depth < cohorts else ""
    note = textwrap.fill(
        f"{legend(paths, root)}{shown} Events come halfway through cycle 1; patients in follow-up "
        "have no further event.",
        125,
    )
    height = max(_LINE * lines, min(0.26 * lines, 5))
    figure = Plot(0.6 + 0.13 * note.count("\n") + height, style.PAGE_WIDTH)
    axes, size = figure.subplots(), 8.5 if lines <= 24 and depth < 3 else 7

    def draw(node: Node, level: int, top: float) -> float:
        """Returns the line of this node, which stands at the middle of its own."""
        ends, room = [], _lines(node, depth)
        line = top + (room - 1) / 2
        top += (room - sum(_lines(child, depth) for child in node.children)) / 2
        for child in node.children:
            ends.append(draw(child, level + 1, top))
            axes.plot([level + 0.12, level + 1], [ends[-1]] * 2, color=style.GREY, linewidth=0.7)
            axes.text(
                level + 0.16,
                ends[-1],
                "\n".join(_outcomes(child, depth)),
                size=size - 0.5,
                va="center",
                bbox={"color": "white", "pad": 0.5},
            )
            top += _lines(child, depth)
        if ends:
            axes.plot([level, level + 0.12], [line] * 2, color=style.GREY, linewidth=0.7)
            axes.plot([level + 0.12] * 2, [ends[0], ends[-1]], color=style.GREY, linewidth=0.7)
        box = {
            "boxstyle": "round,pad=0.15",
            "facecolor": "#E8F3FA"
            if re.fullmatch(r"(wait, )?d[\d,]+", node.decision)
            else "#E6E6E6",
            "edgecolor": style.VERMILION if node.caution else "none",
        }
        last = level == depth
        axes.text(
            level + (-0.08 if last else 0.08),
            line,
            node.label,
            size=size,
            ha="left" if last else "right",
            va="center",
            bbox=box,
            zorder=4,
        )
        return line

    draw(root, 0, 0)
    for level in range(depth):
        axes.text(level + 0.16, -1.3, f"cohort {level + 1} → decision", size=8, weight="bold")
    axes.set(xlim=(-0.1 * max(depth, 1), depth + 0.15 * max(depth, 1)), ylim=(lines - 0.3, -2))
    axes.set_axis_off()
    figure.supxlabel(note, size=7)
    return figure
