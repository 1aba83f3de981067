"""The two figures of `compare_designs`, from its table of means."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from jtite_jax.report import style
from jtite_jax.report.split import SPLIT_TITLES
from jtite_jax.study.methods.surface import Surface

DESIGNS = (
    *("surface", "tuned pocrm", "tuned blrm", "pocrm", "blrm", "boin12"),
    *("ewoc", "boin 0.05 below", "3+3"),
)
LOOKS: dict[str, dict[str, Any]] = {
    name: {"color": "black" if name == "surface" else colour, "marker": marker, "linestyle": ""}
    for name, (colour, marker) in zip(DESIGNS, style.series(len(DESIGNS)), strict=True)
}
RANDOM = ["random 2x5", "random 3x3", "random 4x3"]


def _legend(figure: Figure) -> Figure:
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return figure


def draw_scores(means: pd.DataFrame) -> Figure:
    means = means[~means["group"].str.contains("d11 safe")]
    sets = sorted(
        means["group"].unique(), key=lambda name: (name[:3] != "the", name[:3] == "ran", name)
    )
    figure = style.Plot(1.4 + 0.55 * len(sets), 10)
    titles = SPLIT_TITLES | {"mean_unsafe_patients": "patients at unsafe"}
    for axes, column in zip(figure.subplots(1, len(titles), sharey=True), titles, strict=True):
        for place, (design, look) in enumerate(LOOKS.items()):
            rows = means[means["design"] == design]
            lines = rows["group"].map(sets.index) + 0.09 * (place - len(LOOKS) / 2 + 0.5)
            axes.plot(rows[column], lines, label=design, markersize=5, clip_on=False, **look)
        for line in range(1, len(sets), 2):
            axes.axhspan(line - 0.5, line + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
        axes.set_yticks(range(len(sets)), [name.replace("x", "×") for name in sets])
        axes.set(ylim=(len(sets) - 0.5, -0.5), xlim=(0, None))
        axes.set_title(titles[column], fontsize=10)
        style.tidy(axes)
    return _legend(figure)


def draw_go_threshold(means: pd.DataFrame) -> Figure:
    panels = {"The paper's 36 scenarios": ["the paper's 36"], "Random: 2×5, 3×3 and 4×3": RANDOM}
    panels = {title: groups for title, groups in panels.items() if groups[0] in set(means["group"])}
    figure, columns = style.Plot(4.4, 9), ["false_go_pct", "abandoned_pct"]
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, groups) in zip(all_axes, panels.items(), strict=True):
        points = means[means["group"].isin(groups)].groupby("design")[columns].mean()
        curve = points.filter(like="go_threshold", axis=0).rename(
            lambda name: float(name.split()[-1])
        )
        curve.loc[Surface.format_2_defaults["go_threshold"]] = points.loc["surface"]
        axes.plot(*curve.sort_index().to_numpy().T, ".-", color="black", linewidth=1)
        for threshold, point in curve.iterrows():
            axes.annotate(
                f"{threshold:g}",
                point,
                (-5, -4),
                textcoords="offset points",
                size=8,
                ha="right",
                va="top",
            )
        for design, look in LOOKS.items():
            axes.plot(*points.loc[design], label=design, markersize=7, **look)
        axes.set(xlabel="false go, %", xlim=(-4, None), ylim=(0, None))
        axes.set_title(title, fontsize=11)
        style.tidy(axes)
    all_axes[0].set_ylabel("abandoned, %")
    return _legend(figure)
