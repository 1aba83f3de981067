"""Figures of a sweep and of a stress test."""

from typing import Any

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
    figure, drawn = Plot(5.6 + 0.25 * (len(designs) // 4)), {}
    for axes, (column, title) in zip(figure.subplots(2, 3).ravel(), _PANELS.items(), strict=True):
        for name, (colour, marker) in zip(designs, style.series(len(designs)), strict=True):
            means = scores[scores["design"] == name].groupby("x")[[column, f"{column}_se"]].mean()
            errors, form = 2 * means[f"{column}_se"].fillna(0), marker + "-" * is_number
            drawn[name] = axes.errorbar(
                means.index, means[column], errors, fmt=form, color=colour, **style.DOT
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
    style.legend_on_top(figure, list(drawn.items()))
    return figure


def plot_variations(results: SweepResults) -> Figure:
    """Each variation's paired difference from the plan, in the split scores."""
    designs = results.run["designs"]
    table = overall_differences(results).iloc[len(designs) :]
    lines, names = table[VARIATION].factorize()
    figure = Plot(
        1.4 + len(names) * min(0.22 + 0.1 * len(designs), 0.9) + 0.25 * (len(designs) // 4)
    )
    all_axes = figure.subplots(1, 4, sharex=True, sharey=True)
    for axes, (column, title) in zip(all_axes, _PANELS.items(), strict=False):
        axes.axvline(0, color="black", linewidth=0.8)
        keys = style.dots_on_lines(axes, table.assign(line=lines), column, spread=0.25)
        _say_why_empty(axes, table[column])
        style.name_lines(axes, list(names))
        axes.set_title(title, fontsize=11)
    figure.supxlabel("percentage points more than as planned", fontsize=10)
    style.legend_on_top(figure, keys)
    return figure
