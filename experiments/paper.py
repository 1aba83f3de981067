"""Rerun the paper: 42 scenarios, three designs and the benchmark, with its figures and tables."""

from pathlib import Path

import numpy as np
import pandas as pd

import jtite_jax as jt
from common import DATA, parser_for, publish
from jtite_jax.results.tables import SPLIT_COLUMNS

PRESETS = ("paper-2x5", "paper-3x3")
SHOWN = [
    "correct_pct",
    "good_pct",
    "acceptable_pct",
    "unsafe_pct",
    "mean_patients",
    "mean_unsafe_patients",
]
# The authors' BLRM bases its two stopping rules on the all-cycles fit.
AS_PUBLISHED = {"designs": {"blrm": {"rules": {"stopping_fit": "all_cycles"}}}}
PUBLISHED_TRIALS = 1000


def quantity(results: jt.Results, design: str, scenario: str, name: str) -> float:
    row = results.summary.set_index(["design", "scenario"]).loc[design, scenario]
    if name == "none_or_too_safe":
        return float(row["none_pct"] + row["too_safe_pct"])
    if name[0] != "d":
        return float(row[f"{name}_pct"])
    doses = results.selection.set_index(["design", "scenario", "level1", "level2"])
    return float(doses.loc[(design, scenario, int(name[1]), int(name[2])), "selected_pct"])


def beside_quoted(runs: dict[str, jt.Results], out: Path, trials: int) -> pd.DataFrame:
    quoted, rows = pd.read_csv(DATA / "quoted_results.csv"), []
    for preset, results in runs.items():
        own = quoted[quoted["scenario"].isin(results.run["scenarios"])]
        study = results.study.with_changes(AS_PUBLISHED)
        scenarios = own.query("design == 'blrm'")["scenario"]
        blrm = jt.simulate(
            study, ["blrm"], scenarios, trials, out=out / f"{preset}-as-published", progress=True
        )
        for q in own.itertuples():
            ours = quantity(
                blrm if q.design == "blrm" else results, q.design, q.scenario, q.quantity
            )
            mean = (ours + q.published_pct) / 2
            error = np.sqrt(mean * (100 - mean) * (1 / trials + 1 / PUBLISHED_TRIALS))
            # The paper rounds to whole percentages.
            ends = sorted((ours, q.with_full_summary_fault_pct))
            verdict = "summary" if ends[0] - 0.5 <= q.published_pct <= ends[1] + 0.5 else "open"
            verdict = "agrees" if abs(ours - q.published_pct) <= 2 * error + 0.5 else verdict
            figures = q.published_pct, ours, q.recomputed_pct, q.with_full_summary_fault_pct
            rows.append((q.design, q.scenario, q.quantity, *figures, verdict))
    columns = ["design", "scenario", "selection", "paper", "ours", "separate", "shifted", "verdict"]
    return pd.DataFrame(rows, columns=columns).sort_values(["design", "scenario"], kind="stable")


def findings(results: jt.Results) -> pd.DataFrame:
    """The figures behind the paper's qualitative statements."""
    means = results.means.rename(columns={"group": "scenario"})
    table = pd.concat([results.summary, means]).set_index(["scenario", "design"]).sort_index()
    asked = [
        ("T6.AMean", "correct_pct"),
        ("T6.AMean", "mean_patients"),
        ("T6.AMean", "mean_duration_cycles"),
        ("Mean", "mean_patients"),
        ("T1.AMean", "too_safe_pct"),
        ("TMean.A6", "mean_patients"),
        ("TMean.A6", "correct_pct"),
        *(
            (name, f"{kind}_pct")
            for name in ("T2.A1", "T2.A4", "T1.AMean")
            for kind in ("correct", "good")
        ),
    ]
    return pd.DataFrame(
        {"scenario": name, "figure": column}
        | table.loc[name, column][results.run["designs"]].to_dict()
        for name, column in asked
    )


def main() -> None:
    options = parser_for("paper", __doc__).parse_args()
    out, runs = options.out, {}
    for preset in PRESETS:
        runs[preset] = results = jt.simulate(
            preset, trials=options.trials, out=out / preset, progress=True
        )
        jt.write_report(results, out / preset / "report.html")
        for plot in (jt.plot_selections, jt.plot_patients, jt.plot_stop_reasons):
            plot(results).savefig(
                out / f"{preset}-{plot.__name__.removeprefix('plot_')}.png", dpi=150
            )
        overall = results.means.query("group == 'Mean'")
        publish(
            overall[["design", *SPLIT_COLUMNS, *SHOWN, "benchmark_good_pct"]],
            out / f"{preset}-means.csv",
        )
    first_activity = [f"T{n}.A1" for n in range(1, 7)]
    jt.plot_selections(runs["paper-2x5"], scenarios=first_activity).savefig(out / "selections.png")
    publish(beside_quoted(runs, out, options.trials), out / "quoted.csv")
    publish(findings(runs["paper-2x5"]), out / "findings.csv")


if __name__ == "__main__":
    main()
