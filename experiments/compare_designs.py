"""All six designs, and the tuned presets, on the same virtual patients.

On the paper's scenarios, on plateau and bell-shaped activity, and on fresh random scenarios.
"""

import warnings
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import jtite_jax as jt
from common import grids, parser_for, publish, with_random_scenarios
from jtite_jax.report import style
from sensitivity import ACTIVITY

SEED, SCENARIOS, RANDOM_TRIALS = 202, 45, 50
FIGURES = {
    "joint_good_pct": "good %",
    "unsafe_pct": "unsafe %",
    "mean_unsafe_patients": "patients at unsafe doses",
    "mean_patients": "patients",
}


def with_all_designs(grid: str, study: jt.Study) -> jt.Study:
    limit = study.rules.toxicity_limit
    designs = {method: {"method": method} for method in ("surface", "ewoc", "boin")}
    if limit != 0.3:
        designs["ewoc"]["target_interval"] = [round(limit - 0.14, 2), round(limit + 0.03, 2)]
    # The 4×3 grid has no tuned preset; it borrows that of the nearest shape.
    tuned = jt.load_study("tuned-2x5" if grid == "2x5" else "tuned-3x3").designs
    return study.with_changes(
        {"designs": designs | {f"tuned {name}": tuned[name] for name in ("pocrm", "blrm")}}
    )


def means(study: jt.Study, groups: dict[str, str], trials: int, out: Path) -> pd.DataFrame:
    """The rows of these groups, under new names."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*the prior gives")  # the paper's, on a grid not its own
        table = jt.simulate(study, trials=trials, out=out, progress=True).means
    table = pd.concat(table[table["group"] == group] for group in groups)
    return table.assign(scenarios=table["group"].map(groups))


def draw(table: pd.DataFrame) -> Figure:
    figure, sets = (
        style.Plot(1.2 + 0.5 * table["scenarios"].nunique()),
        list(table["scenarios"].unique()),
    )
    designs = list(table["design"].unique())
    for axes, (column, title) in zip(
        figure.subplots(1, 3, sharey=True), FIGURES.items(), strict=False
    ):
        for place, (design, (colour, marker)) in enumerate(
            zip(designs, style.series(len(designs)), strict=True)
        ):
            rows = table[table["design"] == design]
            lines = rows["scenarios"].map(sets.index) + 0.09 * (place - len(designs) / 2 + 0.5)
            axes.plot(
                rows[column],
                lines,
                marker,
                color="black" if design == "surface" else colour,
                label=design,
                markersize=5,
            )
        for line in range(1, len(sets), 2):
            axes.axhspan(line - 0.5, line + 0.5, color="#F3F3F3", linewidth=0, zorder=0)
        axes.set(
            yticks=range(len(sets)),
            yticklabels=sets,
            ylim=(len(sets) - 0.5, -0.5),
            xlim=(0, None),
            title=title,
        )
        style.tidy(axes)
    figure.legend(
        *axes.get_legend_handles_labels(),
        loc="outside upper center",
        ncols=8,
        frameon=False,
        fontsize=9,
    )
    return figure


def main() -> None:
    parser = parser_for("comparison", __doc__, 300)
    parser.add_argument(
        "--random-only", action="store_true", help="leave the paper's scenarios unseen"
    )
    options = parser.parse_args()
    studies, tables = {grid: with_all_designs(grid, study) for grid, study in grids().items()}, []
    if not options.random_only:
        known = studies["2x5"].to_dict()["scenarios"]
        scenarios = {name: own | {"groups": ["paper"]} for name, own in known.items()}
        scenarios |= {
            f"T3.{name}": known["T3.A1"] | {"activity": rows, "groups": [name]}
            for name, rows in ACTIVITY.items()
        }
        groups = {"paper": "the paper's 36", "plateau": "plateau", "bell": "bell"}
        tables.append(
            means(
                studies["2x5"].with_changes({"scenarios": scenarios}),
                groups,
                options.trials,
                options.out / "paper-2x5",
            )
        )
        tables.append(
            means(
                studies["3x3"], {"Mean": "the paper's 6"}, options.trials, options.out / "paper-3x3"
            )
        )
    for grid, study in studies.items():
        groups = {generator: f"{grid}, {generator}" for generator in ("smooth", "ordered")}
        tables.append(
            means(
                with_random_scenarios(study, SCENARIOS, SEED),
                groups,
                RANDOM_TRIALS,
                options.out / grid,
            )
        )
    table = pd.concat(tables, ignore_index=True)
    table["cell"] = [" / ".join(f"{v:.1f}" for v in row) for row in table[list(FIGURES)].to_numpy()]
    wide = table.pivot_table("cell", "scenarios", "design", "first", sort=False)
    print("Each cell is " + " / ".join(FIGURES.values()))
    publish(wide.reset_index(), options.out / "comparison.csv")
    draw(table).savefig(options.out / "designs.png", dpi=110)


if __name__ == "__main__":
    main()
