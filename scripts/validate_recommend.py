"""Check `recommend` through listings: its accuracy on every reference posterior, and that it
repeats the simulator's decisions on exported trials."""

import argparse
import sys
from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

import jtite_jax as jt
import reference
from jtite_jax.study.methods import METHODS
from reference import GRID, STUDY

ACCRUALS = {
    "cohorts": {},
    "staggered": {
        "accrual": {"pattern": "poisson", "patients_per_cycle": 4, "dropout": 0.1},
        "rules": {"backfill": True},
    },
}


def known_then(case: reference.Case) -> pd.DataFrame:
    """Without later responses, with which `recommend` would decide a second time."""
    listing, day = reference.listing_of(case), case["time"] * STUDY.trial.cycle_days
    return listing.assign(
        activity=listing["activity"].mask(listing["activity"].astype(float) > day)
    )


def recommended(cases: list[reference.Case], seed: int) -> dict[str, np.ndarray]:
    found = [
        jt.recommend(
            STUDY,
            known_then(c),
            c["time"] * STUDY.trial.cycle_days,
            c["design"],
            seed=seed,
            days_not_flags=True,  # one case has a DLT on day 0
        ).to_dict()
        for c in cases
    ]
    names = reference.PROBABILITIES + reference.ESTIMATES
    return {name: np.array([GRID.flatten(one[name]) for one in found]) for name in names}


def simulated_decisions(
    results: jt.Results, design: str, scenario: str, trial: int
) -> tuple[pd.DataFrame, list[tuple[float, tuple[object, ...]]]]:
    """A trial's listing; and the day and outcome of each cohort's decision, and of the last."""
    study, days = results.study, results.study.trial.cycle_days
    listing = jt.export_listing(results, design, scenario, trial)
    first = listing[listing["cohort"] != "backfill"].drop_duplicates("cohort")
    doses = {study.grid.amounts(dose): dose for dose in study.grid.doses}
    expected = [(p.decided, ("treat", doses[p.dose1, p.dose2], None)) for p in first.itertuples()]
    [end] = results.trials.query(
        "design == @design and scenario == @scenario and trial == @trial"
    ).itertuples()
    selected = None if pd.isna(end.selected_level1) else (end.selected_level1, end.selected_level2)
    return listing, [*expected, (float(end.stop_time) * days, ("stop", selected, end.stop_reason))]


def replay(
    results: jt.Results, design: str, scenario: str, trial: int, sampler: str
) -> Iterator[tuple[bool, bool]]:
    """For each of those decisions: whether it is repeated, and whether it is close."""
    listing, decisions = simulated_decisions(results, design, scenario, trial)
    for day, decision in decisions:
        found = jt.recommend(results.study, listing, day, design, sampler)
        yield (found.action, found.dose, found.stop_reason) == decision, bool(found.close_calls)


def check_accuracy(seeds: int) -> Iterator[bool]:
    standard = reference.STANDARD["recommend"]
    for design in ("pocrm", "blrm"):
        typical, extreme = (reference.posteriors(design, kind) for kind in ("typical", "extreme"))
        found = reference.accuracy(typical, [recommended(typical, seed) for seed in range(seeds)])
        worst = reference.worst_errors(extreme, recommended(extreme, 0)).max()
        figures = ", ".join(f"{name} {value:.4f}" for name, value in found._asdict().items())
        print(f"{design}: {figures}; worst of the extreme cases {worst:.4f}", flush=True)
        yield found.meets(standard) and worst <= standard.worst


def check_replays(trials: int, sampler: str) -> Iterator[bool]:
    scenarios = ["T3.A1", "T5.A4"]
    for accrual, changes in ACCRUALS.items():
        results = jt.simulate(STUDY.with_changes(changes), scenarios=scenarios, trials=trials)
        for design in STUDY.designs:
            runs = [(scenario, trial + 1) for scenario in scenarios for trial in range(trials)]
            same, close = np.array(
                [d for run in runs for d in replay(results, design, *run, sampler)]
            ).T
            print(
                f"{design}, {accrual}: {same.sum()} of {len(same)} decisions repeated; {close.sum()} "
                f"flagged as close; {(~same & ~close).sum()} differ without a flag",
                flush=True,
            )
            # A close call covers this fit's error, and not the simulator's: a few may differ.
            yield bool((same | close).mean() > 0.9)


def count_other_endings(trials: int) -> None:
    """How often a day between two of the simulator's decisions would have ended a trial."""
    for accrual, method in product(ACCRUALS, METHODS):
        rules = {"safeguards": True}
        designs = {method: {"method": method, "rules": rules}}
        study = STUDY.with_changes({"format_version": 2, "designs": designs} | ACCRUALS[accrual])
        results = jt.simulate(study, [method], trials=trials)
        overrun = other = cautioned = decisions = 0
        for end in results.trials.itertuples():
            listing = jt.export_listing(results, method, end.scenario, end.trial)
            day = float(end.stop_time) * study.trial.cycle_days
            found = jt.recommend(study, listing, day, method, "importance")
            levels = end.selected_level1, end.selected_level2
            same = (found.action, found.dose) == ("stop", None if pd.isna(levels[0]) else levels)
            overrun += any("were enrolled after" in caution["text"] for caution in found.cautions)
            ended = found.log["decision"].str.contains("stop|ended").cummax()
            # Each cohort that opened after such a day brings a decision with the caution.
            cautioned += int(found.log["given_next"][ended].notna().sum())
            decisions += found.log["cohort"].nunique()
            other += not (same or any("a tie: doses" in call for call in found.close_calls))
        print(
            f"{method}, {accrual}: of {len(results.trials)} trials, {overrun} enrolled after such a "
            f"day ({cautioned / decisions:.1%} of decisions), and {other} end with another selection",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1, help="0 leaves the accuracy out")
    parser.add_argument("--trials", type=int, default=1, help="a scenario; 0 leaves replays out")
    parser.add_argument("--sampler", default="nuts", help="of the replays")
    parser.add_argument(
        "--endings", type=int, default=3, help="trials a scenario; 0 leaves them out"
    )
    options = parser.parse_args()
    if options.endings:
        count_other_endings(options.endings)
    passed = list(check_accuracy(options.seeds)) if options.seeds else []
    passed += check_replays(options.trials, options.sampler) if options.trials else []
    sys.exit(int(not all(passed)))


if __name__ == "__main__":
    main()
