"""All designs and the tuned presets, with the safeguards on, on the same virtual patients.

On the paper's scenarios, on plateau and bell-shaped activity, and on fresh random scenarios, with a
correlation of 0 and with the paper's −0.5. With 0, `surface` also has other values of two settings.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd
from scipy.special import logit

import jtite_jax as jt
from common import grids, parser_for, publish, with_random_scenarios
from comparison_figures import draw_go_threshold, draw_scores
from jtite_jax.blocks import with_error
from jtite_jax.results.spreadsheet import write_csv
from jtite_jax.results.tables import SPLIT_COLUMNS
from jtite_jax.study.methods.three_plus_three import ThreePlusThree
from sensitivity import ACTIVITY

SEED, SCENARIOS, RANDOM_TRIALS = 202, 200, 15  # scenarios of each generator
FIGURES = [*SPLIT_COLUMNS, "mean_patients", "mean_unsafe_patients"]
GO_THRESHOLDS = (0.2, 0.3, 0.4, 0.65, 0.8)
ALLOCATION_WEIGHTS = (1, 1.8, 6)
Scenarios = Callable[[jt.Study], jt.Study]


def toxicity_only_rivals(study: jt.Study) -> dict[str, Any]:
    """As their users would set them up. None of this was tuned."""
    limit = study.rules.toxicity_limit
    # Each agent alone is expected to reach half the limit at its highest dose.
    prior = {f"agent{n}_intercept": {"mean": logit(limit / 2), "sd": 1} for n in (1, 2)}
    prior |= {"interaction": {"mean": 0, "sd": 0.5}}
    from_d11 = study.grid.model_copy(update={"start": (1, 1)})  # so that it can go below the start
    return {
        "ewoc": {"method": "ewoc", "toxicity": prior},
        "boin at the limit": {"method": "boin"},
        "boin 0.05 below": {"method": "boin", "target": round(limit - 0.05, 2)},
        "boin 0.1 below": {"method": "boin", "target": round(limit - 0.1, 2)},
        "3+3": {"method": "3+3", "path": ThreePlusThree().doses(from_d11)},
    }


def with_all_designs(grid: str, study: jt.Study, correlation: float) -> jt.Study:
    # A grid without a tuned preset borrows that of the nearest shape.
    tuned = jt.load_study("tuned-2x5" if grid == "2x5" else "tuned-3x3").designs
    designs: dict[str, Any] = {f"tuned {name}": tuned[name] for name in ("pocrm", "blrm")}
    designs |= toxicity_only_rivals(study)
    varied = {"go_threshold": GO_THRESHOLDS, "allocation_weight": ALLOCATION_WEIGHTS}
    for key, values in varied.items() if correlation == 0 else ():
        designs |= {f"surface, {key} {v}": {"method": "surface", key: v} for v in values}
    return study.with_changes({"designs": designs, "event_times.correlation": correlation})


def the_papers(group: str, study: jt.Study) -> jt.Study:
    known = study.to_dict()["scenarios"]
    scenarios = {name: own | {"groups": [group]} for name, own in known.items()}
    if "T3.A1" in known:
        scenarios |= {
            f"T3.{name}": known["T3.A1"] | {"activity": rows, "groups": [name]}
            for name, rows in ACTIVITY.items()
        }
    return study.with_changes({"scenarios": scenarios})


def random_ones(grid: str, study: jt.Study) -> jt.Study:
    scenarios = with_random_scenarios(study, SCENARIOS, SEED).to_dict()["scenarios"]
    for own in scenarios.values():
        is_safe = own["toxicity"][0][0] <= study.rules.toxicity_limit
        own["groups"] = [
            f"random {grid}",
            *[f"random {grid}, d11 safe"] * (grid == "3x4" and is_safe),
        ]
    return study.with_changes({"scenarios": scenarios})


def run(
    grid: str, scenarios: Scenarios, trials: int, correlation: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The means, and the summary, on the joint scale."""
    new = jt.simulate(
        scenarios(with_all_designs(grid, grids(2)[grid], correlation)), trials=trials, progress=True
    )

    def joined(name: str) -> pd.DataFrame:
        table = getattr(new, name)
        joint = table.filter(regex="^joint_").rename(columns=lambda c: c.removeprefix("joint_"))
        return table.assign(**joint, correlation=correlation)

    summary = joined("summary")
    groups = summary["scenario"].map(lambda name: new.study.scenarios[name].groups[0])
    return joined("means").query("group != 'Mean'"), summary.assign(group=groups)


def leads(summary: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """In good selections, over the best other design, and over the best that sees activity.

    Its error counts the choice of scenarios too.
    """
    for (correlation, group), rows in summary.groupby(["correlation", "group"], sort=False):
        good = rows.pivot(index="scenario", columns="design", values="viable_good_pct").dropna()
        others = good.filter(regex="^(?!surface)").mean()
        for rival in dict.fromkeys(
            [others.idxmax(), others.filter(regex="pocrm|blrm|boin12").idxmax()]
        ):
            gap = good["surface"] - good[rival]
            worst = ", ".join(f"{name} {v:+.0f}" for name, v in gap.nsmallest(6).items())
            row = {"correlation": correlation, "scenarios": group, "over": rival}
            yield row | {"lead": gap.mean(), "se": gap.sem(), "worst": worst}


def main() -> None:
    parser = parser_for("comparison", __doc__, 500)
    parser.add_argument(
        "--random-only", action="store_true", help="leave the paper's scenarios unseen"
    )
    options = parser.parse_args()
    sets = [(grid, partial(random_ones, grid), RANDOM_TRIALS) for grid in grids()]
    if not options.random_only:
        papers = {"2x5": "the paper's 36", "3x3": "the paper's 6"}
        sets[:0] = [(g, partial(the_papers, name), options.trials) for g, name in papers.items()]
    with warnings.catch_warnings():
        # Each design is compared as it comes, on a grid that may not be its own.
        warnings.filterwarnings("ignore", ".*the prior gives")
        runs = [run(*own, correlation) for own in sets for correlation in (0, -0.5)]
    means, summary = map(pd.concat, zip(*runs, strict=True))
    options.out.mkdir(parents=True, exist_ok=True)
    write_csv(options.out / "means.csv", means)
    write_csv(options.out / "summary.csv", summary)
    rows = [
        {"correlation": row["correlation"], "scenarios": row["group"], "design": row["design"]}
        | {
            column: with_error(row, column)
            for column in (*FIGURES, "good_pct", "mean_duration_cycles")
        }
        for row in means.sort_values(["correlation", "group"], kind="stable").to_dict("records")
    ]
    publish(pd.DataFrame(rows), options.out / "comparison.csv")
    publish(pd.DataFrame(leads(summary)), options.out / "leads.csv")
    means = means[means["correlation"] == 0]
    draw_scores(means).savefig(options.out / "designs.png", dpi=110)
    draw_go_threshold(means).savefig(options.out / "go_threshold.png", dpi=110)


if __name__ == "__main__":
    main()
