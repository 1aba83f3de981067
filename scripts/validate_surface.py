"""Whether `surface` gives one answer: simulated decisions, taken again by `recommend` with NUTS."""

import argparse
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import jtite_jax as jt
from jtite_jax.meeting.close_calls import OTHER_SAMPLER
from validate_recommend import ACCRUALS, simulated_decisions

SETTINGS = {  # the grid's shape, the patients, and their accrual
    "3×4": ((3, 4), 36, "cohorts"),
    "3×3": ((3, 3), 48, "cohorts"),
    "2×5, staggered": ((2, 5), 60, "staggered"),
}
EVENTS = ["dlt", "activity"]
MOST_DIFFERING = 0.05


def study_of(shape: tuple[int, int], patients: int, accrual: str, version: int) -> jt.Study:
    agents = {
        f"agent{n}": {"name": f"W{n}", "doses": list(range(1, size + 1))}
        for n, size in enumerate(shape, 1)
    }
    tables = {"format_version": version, "grid": agents | {"start": [1, 1]}}
    tables |= {"trial": {"max_patients": patients}, "designs": {"surface": {"method": "surface"}}}
    study = jt.load_study(tables | ACCRUALS[accrual])
    return study.with_changes({"scenarios": jt.random_scenarios(study, 100, seed=303)})


def replayed(study: jt.Study, wanted: int) -> Iterator[dict[str, Any]]:
    """Whole trials, one of each scenario, but not their first decision: the start is given."""
    results = jt.simulate(study, trials=1, seed=303)
    for scenario in study.scenarios:
        listing, decisions = simulated_decisions(results, "surface", scenario, 1)
        for day, decision in decisions[1:]:
            known = listing[listing["start"] < day].copy()
            known[EVENTS] = known[EVENTS].mask(known[EVENTS] > day)
            careful, quick = (
                jt.recommend(study, known, day, sampler=sampler)
                for sampler in ("nuts", "importance")
            )
            yield {
                "differs": (careful.action, careful.dose, careful.stop_reason) != decision,
                # Not by the comparison of the two samplers, which would flag every one.
                "flagged": any(OTHER_SAMPLER not in call for call in careful.close_calls),
                "cautioned": any(c["code"] == "earlier_stop" for c in careful.cautions),
                "in the log": (quick.action, quick.dose, quick.stop_reason) != decision,
            } | {
                name: (careful.doses[name] - quick.doses[name]).to_numpy()
                for name in ("p_good", "p_safe")
            }
        if (wanted := wanted - len(decisions[1:])) <= 0:
            return


def report(name: str, rows: pd.DataFrame) -> None:
    differing = rows[rows["differs"]]
    gaps = (np.concatenate(rows[column].to_list()) for column in ("p_good", "p_safe"))
    p_good, p_safe = (
        f"{np.sqrt(np.mean(own**2)):.4f} (worst {abs(own).max():.3f})" for own in gaps
    )
    print(
        f"{name}: {len(differing)} of {len(rows)} differ ({rows['differs'].mean():.1%} "
        f"±{100 * rows['differs'].sem():.1f}), of which {differing['flagged'].sum()} are close on NUTS alone "
        f"and {differing['cautioned'].sum()} have earlier_stop; {rows['in the log'].sum()} differ with the "
        f"simulator's own sampler; {rows['flagged'].mean():.0%} of all are flagged. The samplers differ by "
        f"{p_good} in P(good), and {p_safe} in P(safe).",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--decisions", type=int, default=170, help="at least, on each of three grids"
    )
    parser.add_argument("--format", type=int, default=2, help="of the study")
    options, tables = parser.parse_args(), []
    for name, setting in SETTINGS.items():
        tables.append(pd.DataFrame(replayed(study_of(*setting, options.format), options.decisions)))
        report(name, tables[-1])
    report("all", rows := pd.concat(tables))
    sys.exit(int(rows["differs"].mean() > MOST_DIFFERING))


if __name__ == "__main__":
    main()
