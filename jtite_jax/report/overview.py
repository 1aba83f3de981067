"""The rows that a simulation's tables and figures show."""

from collections.abc import Iterable

import pandas as pd

from jtite_jax.results.results import Results, require_simulation
from jtite_jax.study.study import pick

MOST_SCENARIOS = 100  # shown one by one, unless they are named; the means cover all
MOST_GROUPS = 30

Names = Iterable[str] | None


def overview(results: Results, designs: Names = None, scenarios: Names = None) -> pd.DataFrame:
    """The summary's rows and below them the means, numbered by `line` and named by `label`."""
    require_simulation(results)
    run = results.run
    chosen = pick("scenario", scenarios, run["scenarios"])
    lines = [(False, name) for name in (chosen if scenarios else chosen[:MOST_SCENARIOS])]
    if scenarios is None and len(chosen) > 1:
        lines += [(True, name) for name in results.means["group"].unique()[-MOST_GROUPS:]]
    singles = results.summary.rename(columns={"scenario": "label"}).assign(is_group=False)
    means = results.means.rename(columns={"group": "label"}).assign(is_group=True)
    order = pd.DataFrame(lines, columns=["is_group", "label"]).reset_index(names="line")
    wanted = pd.DataFrame({"design": pick("design", designs, run["designs"])})
    return order.merge(wanted, how="cross").merge(pd.concat([singles, means]), how="left")
