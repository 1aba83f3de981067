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
from jtite_jax.results.results import Results, matching, require_simulation
from jtite_jax.results.scoring import CLASSES
from jtite_jax.study.study import pick
from jtite_jax.trial.rules import STOP_REASONS

_PANELS_IN_A_ROW = 4


def _label_lines(axes: Axes, table: pd.DataFrame) -> None:
    lines = table.drop_duplicates("line")
    axes.set_yticks(lines["line"], [literal(label) for label in lines["label"]])
    for tick, is_group in zip(axes.yaxis.get_major_ticks(), lines["is_group"], strict=False):
        tick.label1.set_fontweight("bold" if is_group else "normal")
    axes.set_ylim(len(lines) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    style.tidy(axes)


def _height(table: pd.DataFrame) -> float:
    lines = table["line"].nunique()
    return float(min(0.5 * lines, 1.5 + 0.175 * lines))


def _dot_plot(table: pd.DataFrame, panels: dict[str, str], top: float, unit: str) -> Figure:
    designs = list(table["design"].unique())
    figure = Plot(_height(table) + 1.2 + 0.25 * (len(designs) // 4))
    offsets = np.linspace(-0.22, 0.22, len(designs)) if len(designs) > 1 else np.zeros(1)
    handles = {}
    all_axes = figure.subplots(1, len(panels), sharey=True)
    for axes, (column, title) in zip(all_axes, panels.items(), strict=True):
        _label_lines(axes, table)
        for line in table["line"].unique()[1::2]:
            axes.axhspan(line - 0.5, line + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
        for name, offset, look in zip(designs, offsets, style.series(len(designs)), strict=True):
            rows = table[table["design"] == name]
            handles[0, name] = axes.errorbar(
                rows[column],
                rows["line"] + offset,
                xerr=2 * rows[f"{column}_se"].fillna(0),
                fmt=look[1],
                color=look[0],
                markersize=4.5,
                elinewidth=1,
            )
        if f"benchmark_{column}" in table:
            rows = table.dropna(subset=f"benchmark_{column}").drop_duplicates("line")
            handles[1, "benchmark"] = axes.plot(
                rows[f"benchmark_{column}"], rows["line"], "k|", markersize=11, markeredgewidth=1.6
            )[0]
        axes.set(xlim=(-0.03 * top, 1.03 * top), xlabel=unit)
        axes.set_title(title, fontsize=11)
    labels = [literal(name) for _, name in handles]
    figure.legend(handles.values(), labels, loc="outside upper center", ncols=4, frameon=False)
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
    top = results.study.trial.max_patients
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
    columns = min(len(groups), _PANELS_IN_A_ROW)
    rows = -(-len(groups) // columns)
    figure = Plot(rows * (_height(table) + 0.7) + 0.7)
    colours = (style.ORANGE, style.VERMILION, style.SKY, "black", style.BLUE, style.GREY)
    all_axes = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for axes, (design, lines) in zip(all_axes, groups, strict=False):
        left = np.zeros(len(lines))
        for reason, colour in zip(STOP_REASONS, cycle(colours)):
            share = lines[f"stop_{reason}_pct"].to_numpy()
            some = share > 0
            axes.barh(lines["line"][some], share[some], 0.8, left[some], color=colour)
            left += share
        _label_lines(axes, table)
        axes.set(xlim=(0, 100), xlabel="% of trials")
        axes.set_title(literal(design, 24), fontsize=11)
    for axes in all_axes[len(groups) :]:
        axes.set_visible(False)
    handles = [Patch(color=colour) for colour in colours]
    labels = [reason.replace("_", " ") for reason in STOP_REASONS]
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    return figure


def plot_dose_map(results: Results, design: str, scenario: str) -> Figure:
    """Selections and patients on the dose grid. A frame marks correct doses, a dashed one good.

    Args:
        results: Of a simulation.
        design: A design's name.
        scenario: A scenario's name.
    """
    require_simulation(results)
    run, grid = results.run, results.study.grid
    wanted = {
        "design": pick("design", design, run["designs"])[0],
        "scenario": pick("scenario", scenario, run["scenarios"])[0],
    }
    doses = matching(results.selection, wanted)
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
