"""Rebuild the presets tuned-2x5 and tuned-3x3, and score them on scenarios they never met."""

from pathlib import Path
from typing import Any

import jtite_jax as jt
from common import ROOT, parser_for, publish
from jtite_jax.results.tables import SPLIT_COLUMNS
from jtite_jax.study.calibration import dotted, nested
from jtite_jax.study.study import PRESETS, to_toml

DESIGNS = ["pocrm", "blrm"]
FIGURES = [*SPLIT_COLUMNS, "good_pct", "unsafe_pct", "mean_unsafe_patients", "mean_patients"]
ORDERING_OPTIONS: dict[str, dict[str, Any]] = {
    "as tuned": {},
    "all orderings": {"orderings": "all"},
    "averaged orderings": {"average_orderings": True},
}


def preset_text(grid: str, calibrated: jt.Study) -> str:
    """Only what differs from the paper's preset."""
    paper, tuned = (
        dotted(s.to_dict()["designs"]) for s in (jt.load_study(f"paper-{grid}"), calibrated)
    )
    changes = {key: value for key, value in tuned.items() if paper.get(key) != value}
    heading = f"# Written by experiments/tune_presets.py from experiments/tuning/{grid}.toml.\n"
    return heading + to_toml({"extends": f"paper-{grid}", "designs": nested(changes)})


def held_out(grid: str, out: Path, trials: int) -> None:
    paper, tuned = jt.load_study(f"paper-{grid}"), jt.load_study(f"tuned-{grid}")
    seen, tables = paper.calibration.scenarios or (), paper.to_dict()["scenarios"]
    scenarios = {
        n: s | {"groups": ["seen" if n in seen else "held out"]} for n, s in tables.items()
    }
    designs = {f"tuned {name}": tuned.designs[name] for name in DESIGNS}
    study = paper.with_changes({"designs": designs, "scenarios": scenarios})
    results = jt.simulate(
        study, [*DESIGNS, *designs], trials=trials, out=out / f"scores-{grid}", progress=True
    )
    means = results.means.drop_duplicates(["design", "scenarios"]).sort_values(
        "scenarios", kind="stable"
    )
    publish(means[["group", "scenarios", "design", *FIGURES]], out / f"means-{grid}.csv")
    paired = results.comparison
    paired = paired[~paired["is_group"] & (paired["design"] == "tuned " + paired["baseline"])]
    worse = paired[paired["good_pct"] < 0].sort_values(["design", "good_pct"])
    publish(
        worse[["design", "scenario", "good_pct", "good_pct_se", "unsafe_pct"]],
        out / f"worse-{grid}.csv",
    )


def ordering_options(search: jt.CalibrationResults, out: Path) -> None:
    """They change the program's shape, so they are tried on the winner, on the search's scenarios."""
    study, seed = search.study, search.run["seed"]
    settings, tables = study.calibration, study.to_dict()
    scenarios = {name: tables["scenarios"][name] for name in settings.scenarios or ()}
    scenarios |= jt.random_scenarios(study, settings.random_scenarios, seed)
    designs = {label: tables["designs"]["pocrm"] | own for label, own in ORDERING_OPTIONS.items()}
    study = study.with_changes({"designs": designs, "scenarios": scenarios})
    results = jt.simulate(
        study, designs, trials=settings.trials, out=out / "orderings", progress=True
    )
    publish(results.means.query("group == 'Mean'")[["design", *FIGURES]], out / "orderings.csv")


def main() -> None:
    parser = parser_for("tuning", __doc__)
    parser.add_argument("--grid", action="append", choices=["2x5", "3x3"], help="both by default")
    options = parser.parse_args()
    for grid in options.grid or ("2x5", "3x3"):
        source = ROOT / "experiments" / "tuning" / f"{grid}.toml"
        search = jt.calibrate(source, options.out / grid, progress=True)
        (PRESETS / f"tuned-{grid}.toml").write_text(preset_text(grid, search.study))
        held_out(grid, options.out, options.trials)
        if grid == "2x5":
            ordering_options(search, options.out)


if __name__ == "__main__":
    main()
