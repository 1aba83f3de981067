"""The results of a sweep or of a stress test: those of a simulation for each setting."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jtite_jax.results import diagnostics, tables
from jtite_jax.results.results import Headlined, Results
from jtite_jax.results.scoring import shared_scales
from jtite_jax.results.targets import smallest_settings
from jtite_jax.study.differences import differences, is_within, simulated_settings
from jtite_jax.study.study import Study
from jtite_jax.study.sweeps import spelt

SCORES = (*tables.SPLIT_COLUMNS, "mean_patients", "mean_unsafe_patients", "mean_duration_months")
_ONLY_WORDS = [f"grid.agent{n}.{key}" for n in (1, 2) for key in ("name", "unit")]
Unlike = dict[str, tuple[Any, Any]]  # by key, their value and ours


class SweepResults(Headlined):
    """What `sweep` returns. Every table is a pandas DataFrame, with a column for each key.

    Attributes:
        study: The study that was varied.
        run: Its record, as in run.json.
    """

    def __init__(self, study: Study, run: dict[str, Any], each: list[Results]) -> None:
        self.study, self.run, self._each = study, run, each
        self._keys = list(run["settings"][0]["labels"])

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each setting and design: the split scores on one `scale`, patients and months."""
        return self._labelled(_scores(run, run._overall) for run in self._each)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each setting, design and scenario."""
        return self._labelled(run.summary for run in self._each)

    @cached_property
    def means(self) -> pd.DataFrame:
        """The summary averaged over each group of scenarios, and over all of them."""
        return self._labelled(run.means for run in self._each)

    @cached_property
    def selection(self) -> pd.DataFrame:
        """A row for each setting, design, scenario and dose."""
        return self._labelled(run.selection for run in self._each)

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Within each setting, paired differences between designs."""
        return self._labelled(run.comparison for run in self._each)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each setting minus the first, paired by trial; `is_group` marks means over scenarios."""
        first = self._each[0]
        baseline = dict(tables.per_cell(first.study, first.trials))
        each = (tables.per_cell(run.study, run.trials) for run in self._each)
        return self._labelled(tables.difference_table(own, baseline, first._groups) for own in each)

    @cached_property
    def trials(self) -> pd.DataFrame:
        """A row for each trial."""
        return self._labelled(run.trials for run in self._each)

    @cached_property
    def smallest(self) -> pd.DataFrame:
        """For each design, the smallest setting that reaches the target, or the nearest to it."""
        if not self.run.get("target"):
            return pd.DataFrame(columns=["reached", *self.scores])
        return smallest_settings(self.scores, self._keys, self.run["target"])

    @cached_property
    def _labels(self) -> pd.DataFrame:
        """A row for each setting. A key's values are text, unless all are numbers or all switches."""
        columns = {}
        for key in self._keys:
            values = [setting["labels"][key] for setting in self.run["settings"]]
            kinds = set(map(type, values))
            columns[key] = (
                values if kinds <= {int, float} or kinds == {bool} else [*map(spelt, values)]
            )
        return pd.DataFrame(columns)

    def _labelled(self, each: Iterable[pd.DataFrame]) -> pd.DataFrame:
        parts = list(each)
        labels = self._labels.loc[self._labels.index.repeat([len(table) for table in parts])]
        joined = pd.concat([t for t in parts if len(t)] or parts[:1], ignore_index=True)
        return pd.concat([labels.reset_index(drop=True), joined], axis=1)

    def _headline(self) -> pd.DataFrame:
        return self.scores[[*self._keys, "design", *SCORES, "scale"]].round(
            dict.fromkeys(SCORES, 1)
        )


def _scores(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    """The `SCORES` of these rows, on the scale that all the run's designs share."""
    scale = tables.common_scale(results.study, results.run["designs"])
    prefix = tables.prefix_of(scale)
    columns = {
        (prefix if name in tables.SPLIT_COLUMNS else "") + name + error: name + error
        for error in ("", "_se")
        for name in SCORES
    }
    return rows.reindex(columns=["design", *columns]).rename(columns=columns).assign(scale=scale)


def overall_differences(results: SweepResults) -> pd.DataFrame:
    """Those of `scores`, row for row."""
    table = results.differences
    overall = table[table["is_group"] & (table["scenario"] == [*results._each[0]._groups][-1])]
    each = np.split(np.arange(len(overall)), len(results._each))
    return results._labelled(
        _scores(run, overall.iloc[rows]) for run, rows in zip(results._each, each, strict=True)
    )


def _unlike(results: SweepResults, theirs: Study, ours: Study, design: str) -> Unlike:
    shared = [name for name in results.run["scenarios"] if name in ours.scenarios]
    unlike = differences(*(simulated_settings(study, [design], shared) for study in (theirs, ours)))
    return {key: pair for key, pair in unlike.items() if key not in _ONLY_WORDS}


def unlike_the_study(results: SweepResults, study: Study, design: str) -> Unlike:
    """The keys that make them no evidence about this study's design, with both values."""
    if results.run["kind"] == "stress":
        return _unlike(results, results.study, study, design)
    each = (_unlike(results, run.study, study, design) for run in results._each)
    fixed = ({k: v for k, v in keys.items() if not is_within(k, results._keys)} for keys in each)
    return min(fixed, key=len)


def place_of(results: SweepResults, study: Study, design: str) -> int | None:
    """Of the setting that is this study, if one is."""
    unlike = (_unlike(results, run.study, study, design) for run in results._each)
    return next((place for place, keys in enumerate(unlike) if not keys), None)


def sweep_concerns(results: SweepResults) -> Iterator[str]:
    """What would mislead a reader of the differences, and the samplers' own concerns."""
    each, labels = results._each, results._labels
    for key in results._keys if results.run["kind"] == "sweep" else ():
        others = [other for other in results._keys if other != key]
        groups = labels.groupby(others, dropna=False).indices.values() if others else [labels.index]
        if labels[key].nunique() > 1 and all(
            each[n].summary.equals(each[group[0]].summary) for group in groups for n in group[1:]
        ):
            yield f"{key}: changed no result; it may not apply to these designs or scenarios"
    if len({_truths(run) for run in each}) > 1:
        yield (
            "the settings differ in which doses count as good, acceptable or unsafe, so their scores "
            "are not on one scale"
        )
    yield from diagnostics.run_concerns(results.run, *(run.trials for run in each))


def _truths(results: Results) -> bytes:
    scales = shared_scales(results.study, results.run["designs"], results.run["scenarios"]).values()
    return b"".join(mask.tobytes() for s in scales for mask in (s.good, s.acceptable, s.unsafe))
