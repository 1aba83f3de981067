"""Compare simulated selections with those of a separate implementation, in all 42 scenarios.

Every percentage must lie within four combined standard errors plus one point. NUTS runs on a few.
"""

import argparse
import sys

import numpy as np
import pandas as pd

import jtite_jax as jt
import reference
from jtite_jax.verification.simulator import selections

DESIGNS = ["pocrm", "blrm"]
NUTS_SCENARIOS = ["T1.A1", "T3.A1", "T5.A4"]


def deviations(results: jt.Results) -> pd.DataFrame:
    """A row for each percentage: each dose, no dose, and highest too safe."""
    tables, trials = [], results.run["trials"]
    for ours, theirs, case in selections(results, reference.read("operating_characteristics")):
        variance = ours * (100 - ours) / trials + theirs * (100 - theirs) / case["trials"]
        columns = {key: case[key] for key in ("design", "scenario")} | {"difference": ours - theirs}
        columns["share_of_bound"] = np.abs(ours - theirs) / (4 * np.sqrt(variance) + 1)
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--nuts-trials", type=int, default=400, help="0 leaves NUTS out")
    options = parser.parse_args()
    runs = [(preset, None, options.trials, "importance") for preset in ("paper-2x5", "paper-3x3")]
    runs += [("paper-2x5", NUTS_SCENARIOS, options.nuts_trials, "nuts")] * (options.nuts_trials > 0)
    worst = 0.0
    for preset, scenarios, trials, sampler in runs:
        results = jt.simulate(preset, DESIGNS, scenarios, trials, 0, sampler, progress=True)
        for design, rows in deviations(results).groupby("design"):
            top, health = (
                rows.loc[rows["share_of_bound"].idxmax()],
                results.run["diagnostics"][design],
            )
            worst = max(worst, top["share_of_bound"])
            print(
                f"{preset} {design} {sampler}: {(rows['share_of_bound'] > 1).sum()} of {len(rows)} "
                f"percentages outside the bound; the worst uses {top['share_of_bound']:.2f} of it "
                f"({top['scenario']}); root mean square difference "
                f"{np.sqrt((rows['difference'] ** 2).mean()):.2f} points; of "
                f"{health['posteriors']:,} posteriors {health['refitted']:,} were refitted and "
                f"{health['unreliable']:,} stayed unreliable",
                flush=True,
            )
    sys.exit(int(worst > 1))


if __name__ == "__main__":
    main()
