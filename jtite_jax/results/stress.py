"""The results of a stress test: a sweep, and the worst of many random scenarios."""

from functools import cached_property
from typing import Any

import pandas as pd

from jtite_jax.results import tables
from jtite_jax.results.results import Results
from jtite_jax.results.scoring import scale
from jtite_jax.results.sweep import SweepResults
from jtite_jax.study.study import Study, selects_by_responses

FAILURES = {"unsafe": "unsafe_pct", "abandoned": "abandoned_pct"}
_WORST = 3  # scenarios of each design and failure that are run again
_SEARCH_COLUMNS = ["design", "scenario", *FAILURES.values()]


class StressResults(SweepResults):
    """What `stress` returns: the tables of a sweep over `variation`, and `search` and `worst`."""

    def __init__(
        self, study: Study, run: dict[str, Any], each: list[Results], again: dict[str, Results]
    ) -> None:
        super().__init__(study, run, each)
        self._again = again  # by design, in its worst scenarios

    @cached_property
    def search(self) -> pd.DataFrame:
        """A row for each design and random scenario, from a few trials each."""
        table = pd.DataFrame(self.run["search"]["found"], columns=_SEARCH_COLUMNS)
        return table.astype(dict.fromkeys(FAILURES.values(), float))

    @cached_property
    def worst(self) -> pd.DataFrame:
        """The search's worst scenarios. `pct` is on new patients, so their choice does not inflate it."""
        table = worst_of(self.search)
        for error in ("", "_se"):
            table[f"pct{error}"] = [
                self._again[row.design]
                .summary.set_index("scenario")
                .at[row.scenario, self._column(row.design, row.failure) + error]
                for row in table.itertuples()
            ]
        groups = table.groupby(["design", "failure"], sort=False).ngroup()
        order = table.assign(group=groups).sort_values(["group", "pct"], ascending=[True, False])
        return table.loc[order.index].reset_index(drop=True)

    def _column(self, design: str, failure: str) -> str:
        scale = tables.common_scale(self.study, [design])
        return tables.prefix_of(scale) * (failure == "abandoned") + FAILURES[failure]


def search_rows(study: Study, trials: pd.DataFrame) -> list[list[Any]]:
    """Each design on its own scale. A drug cannot be abandoned where no dose is acceptable."""
    searched = []
    for design, scenario, rows in tables.cells(trials):
        classes = scale(study, study.scenarios[scenario], not selects_by_responses(study, design))
        outcome, abandons = tables.outcomes_of(study, rows), classes.split().get("abandoned")
        abandoned = None if abandons is None else float(100 * abandons[outcome].mean())
        searched.append([design, scenario, float(100 * classes.unsafe[outcome].mean()), abandoned])
    return searched


def worst_of(search: pd.DataFrame | list[list[Any]]) -> pd.DataFrame:
    table, rows = pd.DataFrame(search, columns=_SEARCH_COLUMNS), []
    for design, of_design in table.groupby("design", sort=False):
        for failure, column in FAILURES.items():
            shares = of_design.set_index("scenario")[column].astype(float)
            rows += [[design, failure, *row] for row in shares[shares > 0].nlargest(_WORST).items()]
    return pd.DataFrame(rows, columns=["design", "failure", "scenario", "search_pct"])
