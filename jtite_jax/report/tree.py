"""The drawn tree of pathways."""

import re

import pandas as pd
from matplotlib.figure import Figure

from jtite_jax.errors import InputError
from jtite_jax.report import style
from jtite_jax.report.merged_paths import Node, merged_tree
from jtite_jax.report.style import Plot

_MOST_LINES, _MOST_LEVELS = 64, 3  # that a page holds


def plot_pathways(paths: pd.DataFrame) -> Figure:
    """The tree of decisions, with outcomes that lead to the same one merged; it fits a page.

    Args:
        paths: What `pathways` returned. Levels that would not fit are left out, and it says so.
    """
    if not isinstance(paths, pd.DataFrame) or "waited" not in paths or paths.empty:
        raise InputError("plot_pathways takes the table that pathways returned")
    root = merged_tree(paths)
    depth = min(root.depth, _MOST_LEVELS)
    while depth > 1 and root.leaves(depth) > _MOST_LINES:
        depth -= 1
    lines = root.leaves(depth)
    figure = Plot(0.9 + min(0.26 * lines, 8.2), style.PAGE_WIDTH)
    axes, size = figure.subplots(), 8.5 if lines <= 30 and depth < 3 else 7 if lines <= 45 else 6

    def draw(node: Node, level: int, top: int) -> float:
        """Returns the line of this node, which stands at the middle of its children."""
        own = []
        for child in node.children if level < depth else ():
            own.append(draw(child, level + 1, top))
            label = (
                child.outcomes
                if len(child.outcomes) < 100 // depth
                else child.outcomes[: 100 // depth - 2] + "…"
            )
            axes.plot([level + 0.12, level + 1], [own[-1]] * 2, color=style.GREY, linewidth=0.7)
            axes.text(
                level + 0.16,
                own[-1],
                label,
                size=size - 0.5,
                va="center",
                bbox={"color": "white", "pad": 0.5},
            )
            top += child.leaves(depth - level - 1)
        line = (own[0] + own[-1]) / 2 if own else top
        if own:
            axes.plot([level, level + 0.12], [line] * 2, color=style.GREY, linewidth=0.7)
            axes.plot([level + 0.12] * 2, [own[0], own[-1]], color=style.GREY, linewidth=0.7)
        box = {
            "boxstyle": "round,pad=0.15",
            "facecolor": "#E8F3FA"
            if re.fullmatch(r"(wait, )?d[\d,]+", node.decision)
            else "#E6E6E6",
            "edgecolor": style.VERMILION if node.cautions else "none",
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
    shown = f" The first {depth} of {root.depth} cohorts are drawn." if depth < root.depth else ""
    figure.supxlabel(
        f"D: DLTs in cycle 1; R: responses; !: a caution; ~: a near tie.{shown}\nEvents come halfway through "
        "cycle 1; patients in follow-up have no further event.",
        size=7.5,
    )
    return figure
