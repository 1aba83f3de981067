"""The settings of a sweep: a study with each combination of some keys' values."""

import json
from collections.abc import Iterable, Mapping
from itertools import islice, permutations, product
from math import prod
from typing import Any, NamedTuple

from jtite_jax.errors import InputError, printable, refuse, suggestion
from jtite_jax.fields import plain
from jtite_jax.study.calibration import dotted
from jtite_jax.study.merging import NAMED, path_of
from jtite_jax.study.study import Study, most_patients, rules_of
from jtite_jax.trial.state import MAX_PATIENTS

MAX_SETTINGS = 500


class Setting(NamedTuple):
    labels: dict[str, Any]  # the columns that tell it from the others
    study: Study

    @property
    def name(self) -> str:
        return name_of(self.labels)


def spelt(value: Any) -> str:
    """As on the command line."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def name_of(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {spelt(value)}" for key, value in labels.items())


def sizes_around(study: Study) -> list[int]:
    """Sample sizes that are worth a sweep: its own, and whole cohorts either side that it allows.

    With a randomised stage they are of that stage, for each dose.
    """
    trial = study.trial
    if stage := study.optimisation:
        step, least = (
            max(stage.patients // 4, 1),
            max(stage.futility_after or 1, study.rules.selection_patients or 1),
        )
        most = (
            stage.patients
            + (MAX_PATIENTS - max(most_patients(study, d) for d in study.designs))
            // stage.most_doses
        )
        sizes = (stage.patients + n * step for n in (-2, -1, 0, 1))
        return [size for size in sizes if min(least, stage.patients) <= size <= most]
    rules = [study.rules, *(rules_of(study, name) for name in study.designs)]
    needs = [n or 0 for each in rules for n in (each.min_patients, each.selection_patients)]
    step = trial.cohort_size * max(round(trial.max_patients / 5 / trial.cohort_size), 1)
    sizes = (trial.max_patients + n * step for n in (-2, -1, 0, 1))
    return [size for size in sizes if max(trial.largest_cohort, *needs) <= size <= MAX_PATIENTS]


def values_of(vary: Any) -> dict[str, list[Any]]:
    """Each dotted key's values; an oversize grid is refused before anything is made of it."""
    if not isinstance(vary, Mapping) or not (flat := dotted(dict(vary))):
        raise InputError(
            'vary must give keys and their values, as {"trial.max_patients": [24, 36]}'
        )
    values = {}
    for key, tried in flat.items():
        if isinstance(tried, str | bytes | set) or not isinstance(tried, Iterable):
            raise refuse("vary", [f"{key}: must be a list of the values to try"])
        values[key] = [plain(value) for value in islice(tried, MAX_SETTINGS + 1)]
    if (count := prod(map(len, values.values()))) > MAX_SETTINGS:
        is_cut = any(len(tried) > MAX_SETTINGS for tried in values.values())
        raise InputError(
            f"vary: makes {'at least ' * is_cut}{count:,} settings; the limit is {MAX_SETTINGS}"
        )
    problems = [f"{key}: has no values" for key, tried in values.items() if not tried]
    # Their columns would hide those of the same names.
    problems += [
        f"{key}: name a key within this table" for key in {"trial", "scenarios"} & {*values}
    ]
    for key, tried in values.items():
        twice = [value for place, value in enumerate(tried) if value in tried[:place]]
        problems += [f"{key}: lists {spelt(value)} twice" for value in twice[:1]]
    problems += [
        f"{inner}: lies within {outer}, which varies too"
        for inner, outer in permutations(values, 2)
        if inner.startswith(f"{outer}.")
    ]
    if problems:
        raise refuse("vary", problems)
    return values


def settings_of(study: Study, values: dict[str, list[Any]]) -> list[Setting]:
    """The last key changes fastest."""
    _require_known_names(study, values)
    settings = []
    for chosen in product(*values.values()):
        labels = dict(zip(values, chosen, strict=True))
        try:
            settings.append(Setting(labels, study.with_changes(labels)))
        except InputError as error:
            problems = [line.removeprefix("study: ") for line in str(error).splitlines()]
            raise refuse(f"with {name_of(labels):.200}", problems) from None
    return settings


def _require_known_names(study: Study, keys: Iterable[str]) -> None:
    """A sweep adds no design or scenario."""
    names = {table: getattr(study, table) for table in NAMED}
    for key in keys:
        table, *inner = path_of(key, names)
        if table in NAMED and inner and inner[0] not in names[table]:
            hint = suggestion(inner[0], names[table])
            raise InputError(
                printable(f"vary: {key}: the study has no {table[:-1]} '{inner[0]}'; {hint}")
            )
