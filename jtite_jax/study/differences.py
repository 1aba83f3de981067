"""Where two studies differ, as far as some of their designs and scenarios go."""

from collections.abc import Iterable
from typing import Any

from jtite_jax.study.calibration import dotted
from jtite_jax.study.study import Study, resolved

Settings = dict[str, Any]  # by dotted key


def simulated_settings(study: Study, designs: Iterable[str], scenarios: Iterable[str]) -> Settings:
    """All that bears on their simulated trials, with one spelling for one meaning."""
    kept = {
        kind: {name: getattr(study, kind)[name] for name in names if name in getattr(study, kind)}
        for kind, names in (("designs", designs), ("scenarios", scenarios))
    }
    tables, trial = resolved(study.model_copy(update=kept)), study.trial
    del tables["calibration"], tables["listing"], tables["trial"]["cycles"]
    tables["trial"] |= {
        "toxicity_cycles": trial.toxicity_window,
        "activity_cycles": trial.activity_window,
        "activity_after_dlt": bool(trial.activity_after_dlt),
    }
    return dotted(tables)


def differences(before: Settings, after: Settings) -> dict[str, tuple[Any, Any]]:
    """Both values, with None for one that is not set."""
    pairs = {key: (before.get(key), after.get(key)) for key in before | after}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def is_within(key: str, tables: Iterable[str]) -> bool:
    return any(f"{key}.".startswith(f"{table}.") for table in tables)
