"""Figures of a sweep and of a stress test."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jtite_jax.report import style
from jtite_jax.report.style import Plot, literal
from jtite_jax.results.sweep import SweepResults, overall_differences
from jtite_jax.results.targets import TARGETS
from jtite_jax.study.labels import label
from jtite_jax.study.sweeps import spelt
from jtite_jax.study.variations import VARIATION

_PANELS = {
    "viable_good_pct": "Good (%)",
    "viable_unsafe_pct": "Unsafe (%)",
    "abandoned_pct": "Abandoned (%)",
    "false_go_pct": "False go (%)",
    "mean_patients": "Mean patients",
    "mean_duration_months": "Mean months",
}
_MOST_TICKS = 8


def _legend(figure: Figure, handles: dict[str, Any]) -> None:
    labels = [literal(name) for name in handles]
    figure.legend(handles.values(), labels, loc="outside upper center", ncols=4, frameon=False)


def _say_why_empty(axes: Any, values: pd.Series) -> None:
    if values.isna().all():
        axes.text(
            0.5, 0.5, "no scenario\nshows it", ha="center", transform=axes.transAxes, color="#555"
        )


def plot_key(results: SweepResults, key: str) -> Figure:
    """The scores against one key, averaged over the others."""
    scores, designs = results.scores, results.run["designs"]
    is_number, values = scores[key].dtype.kind in "if", scores[key].unique().tolist()
    scores = scores.assign(x=scores[key] if is_number else scores[key].map(values.index))
    bounds = {TARGETS[name]: bound for name, bound in results.run["target"].items()}
    figure, handles = Plot(5.6 + 0.25 * (len(designs) // 4)), {}
    for axes, (column, title) in zip(figure.subplots(2, 3).ravel(), _PANELS.items(), strict=True):
        for name, (colour, marker) in zip(designs, style.series(len(designs)), strict=True):
            means = scores[scores["design"] == name].groupby("x")[[column, f"{column}_se"]].mean()
            handles[name] = axes.errorbar(
                means.index,
                means[column],
                yerr=2 * means[f"{column}_se"].fillna(0),
                fmt=marker + "-" * is_number,
                color=colour,
                markersize=4.5,
                elinewidth=1,
            )
        if column in bounds:
            axes.axhline(bounds[column], color="black", linestyle="--", linewidth=1)
        if not is_number:
            labels = [literal(spelt(value), 16) for value in values]
            axes.set_xticks(range(len(values)), labels, rotation=30, ha="right")
            axes.set_xlim(-0.5, len(values) - 0.5)
        elif len(values) <= _MOST_TICKS:
            axes.set_xticks(values, [f"{value:g}" for value in values])
        _say_why_empty(axes, scores[column])
        style.tidy(axes)
        axes.grid(axis="y", color="#E4E4E4")
        axes.set_ylim(0, max(1.08 * axes.get_ylim()[1], 1))
        axes.set_title(title, fontsize=11)
    figure.supxlabel(literal(label(key), 80), fontsize=10)
    _legend(figure, handles)
    return figure


def plot_variations(results: SweepResults) -> Figure:
    """Each variation's paired difference from the plan, in the split scores."""
    designs = results.run["designs"]
    table = overall_differences(results).iloc[len(designs) :]
    names = table[VARIATION].unique()
    figure = Plot(
        1.4 + len(names) * min(0.22 + 0.1 * len(designs), 0.9) + 0.25 * (len(designs) // 4)
    )
    offsets = np.linspace(-0.25, 0.25, len(designs)) if len(designs) > 1 else np.zeros(1)
    all_axes, handles = figure.subplots(1, 4, sharex=True, sharey=True), {}
    for axes, (column, title) in zip(all_axes, _PANELS.items(), strict=False):
        axes.axvline(0, color="black", linewidth=0.8)
        for line in range(1, len(names), 2):
            axes.axhspan(line - 0.5, line + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
        for name, offset, look in zip(designs, offsets, style.series(len(designs)), strict=True):
            rows = table[table["design"] == name]
            handles[name] = axes.errorbar(
                rows[column],
                np.arange(len(names)) + offset,
                xerr=2 * rows[f"{column}_se"].fillna(0),
                fmt=look[1],
                color=look[0],
                markersize=4.5,
                elinewidth=1,
            )
        _say_why_empty(axes, table[column])
        style.tidy(axes)
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.tick_params(axis="y", length=0)
        axes.set_title(title, fontsize=11)
    figure.supxlabel("percentage points more than as planned", fontsize=10)
    _legend(figure, handles)
    return figure
