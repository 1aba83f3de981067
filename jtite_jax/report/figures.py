"""Figures of a simulation's operating characteristics."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from jtite_jax.report import style
from jtite_jax.report.overview import Names, overview
from jtite_jax.report.style import Plot, literal
from jtite_jax.results.results import Results, matching, one_cell
from jtite_jax.results.scoring import CLASSES
from jtite_jax.study.study import most_patients
from jtite_jax.trial.rules import STOP_REASONS

_PANELS_IN_A_ROW = 4
_STOP_COLOURS = (
    style.ORANGE,
    style.VERMILION,
    style.SKY,
    "black",
    style.BLUE,
    style.GREY,
    style.PURPLE,
    style.GREEN,
)


def _label_lines(axes: Axes, table: pd.DataFrame) -> None:
    lines = table.drop_duplicates("line")
    style.name_lines(axes, [literal(label) for label in lines["label"]])
    for tick, is_group in zip(axes.yaxis.get_major_ticks(), lines["is_group"], strict=False):
        tick.label1.set_fontweight("bold" if is_group else "normal")


def _height(table: pd.DataFrame) -> float:
    lines = table["line"].nunique()
    return float(min(0.5 * lines, 1.5 + 0.175 * lines))


def _dot_plot(table: pd.DataFrame, panels: dict[str, str], top: float, unit: str) -> Figure:
    figure = Plot(_height(table) + 1.2 + 0.25 * (table["design"].nunique() // 4))
    all_axes = figure.subplots(1, len(panels), sharey=True)
    for axes, (column, title) in zip(all_axes, panels.items(), strict=True):
        _label_lines(axes, table)
        keys = style.dots_on_lines(axes, table, column, spread=0.22)
        if f"benchmark_{column}" in table:
            rows = table.dropna(subset=f"benchmark_{column}").drop_duplicates("line")
            [marks] = axes.plot(
                rows[f"benchmark_{column}"], rows["line"], "k|", markersize=11, markeredgewidth=1.6
            )
            keys.append(("benchmark", marks))
        axes.set(xlim=(-0.03 * top, 1.03 * top), xlabel=unit)
        axes.set_title(title, fontsize=11)
    style.legend_on_top(figure, keys)
    return figure


def plot_selections(results: Results, designs: Names = None, scenarios: Names = None) -> Figure:
    """Correct, good and acceptable selections (± 2 standard errors), with the benchmark.

    Args:
        results: Of a simulation.
        designs: Names; all by default.
        scenarios: Names; by default all, and their means.
    """
    panels = {f"{name}_pct": name.capitalize() for name in CLASSES}
    return _dot_plot(overview(results, designs, scenarios), panels, 100, "% of trials")


def plot_patients(results: Results, designs: Names = None, scenarios: Names = None) -> Figure:
    """Mean patients in all, and at unsafe doses (± 2 standard errors).

    Args:
        results: Of a simulation.
        designs: Names; all by default.
        scenarios: Names; by default all, and their means.
    """
    panels = {"mean_patients": "All patients", "mean_unsafe_patients": "At unsafe doses"}
    top = max(most_patients(results.study, name) for name in results.run["designs"])
    return _dot_plot(overview(results, designs, scenarios), panels, top, "mean patients a trial")


def plot_stop_reasons(results: Results, designs: Names = None, scenarios: Names = None) -> Figure:
    """Why trials ended, in a panel for each design.

    Args:
        results: Of a simulation.
        designs: Names; all by default.
        scenarios: Names; by default all, and their means.
    """
    table = overview(results, designs, scenarios)
    groups = list(table.groupby("design", sort=False))
    figure, panels = style.wrapped_panels(len(groups), _PANELS_IN_A_ROW, _height(table) + 0.7, 0.7)
    reasons = [reason for reason in STOP_REASONS if f"stop_{reason}_pct" in table]
    colours = dict(zip(reasons, cycle(_STOP_COLOURS)))
    for axes, (design, lines) in zip(panels, groups, strict=True):
        left = np.zeros(len(lines))
        for reason, colour in colours.items():
            share = lines[f"stop_{reason}_pct"].to_numpy()
            some = share > 0
            axes.barh(lines["line"][some], share[some], 0.8, left[some], color=colour)
            left += share
        _label_lines(axes, table)
        axes.set(xlim=(0, 100), xlabel="% of trials")
        axes.set_title(literal(design, 24), fontsize=11)
    keys = [(reason.replace("_", " "), Patch(color=colour)) for reason, colour in colours.items()]
    style.legend_on_top(figure, keys, columns=3)
    return figure


def plot_dose_map(results: Results, design: str, scenario: str) -> Figure:
    """Selections and patients on the dose grid. A frame marks correct doses, a dashed one good.

    Args:
        results: Of a simulation.
        design: A design's name.
        scenario: A scenario's name.
    """
    wanted = one_cell(results, design, scenario)
    grid, doses = results.study.grid, matching(results.selection, wanted)
    figure = Plot(1.6 + 0.55 * grid.shape[0], max(style.WIDTH, 1.1 * grid.shape[1]))
    panels = {"selected_pct": "Selected (% of trials)", "mean_patients": "Mean patients"}
    for axes, (column, title) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        values = doses[column].to_numpy().reshape(grid.shape)
        axes.imshow(values, cmap="Blues", vmin=0, vmax=1.8 * values.max() or 1, aspect="auto")
        for ((i, j), value), kind in zip(np.ndenumerate(values), doses["class"], strict=True):
            axes.text(j, i, f"{value:.1f}\n{kind}", ha="center", va="center", fontsize=8)
            if kind in CLASSES[:2]:
                frame = Rectangle((j - 0.46, i - 0.46), 0.92, 0.92, fill=False)
                axes.add_patch(frame).set_linestyle("-" if kind == "correct" else "--")
        axes.set_xticks([])
        for axis, agent in zip((axes.yaxis, axes.xaxis), grid.agents, strict=False):
            axis.set_ticks(range(len(agent.doses)), [f"{dose:g}" for dose in agent.doses])
            axis.set_label_text(literal(agent.title))
        axes.set_title(title, fontsize=11)
    figure.suptitle(f"{literal(design)} in {literal(scenario)}")
    return figure
