"""What a trial's row says of the stages after its escalation, in a study that has any."""

from typing import Any

import numpy as np
import pandas as pd

from jtite_jax.fields import dose_name
from jtite_jax.results.scoring import Scale
from jtite_jax.runtime.tasks import Arrays
from jtite_jax.study.study import Study
from jtite_jax.trial.outcomes import NONE

BY_STAGE = (
    *(f"{stage}_patients" for stage in ("escalation", "backfill", "top_up", "optimisation")),
    *(f"{stage}_months" for stage in ("escalation", "top_up", "optimisation")),
)
IN_CANDIDATES = "good_in_candidates_pct"


def level_columns(study: Study, prefix: str, doses: np.ndarray) -> dict[str, Any]:
    levels = np.array(study.grid.doses, np.int8)[doses]
    return {
        f"{prefix}_level{n + 1}": pd.arrays.IntegerArray(levels[:, n].copy(), doses == NONE)
        for n in range(2)
    }


def doses_in(study: Study, prefix: str, rows: pd.DataFrame) -> np.ndarray:
    """The reverse of `level_columns`."""
    first, second = (rows[f"{prefix}_level{n}"].to_numpy(int, na_value=0) for n in (1, 2))
    return np.where(first > 0, first - 1 + (second - 1) * study.grid.shape[0], NONE)


def stage_columns(study: Study, arrays: Arrays) -> dict[str, Any]:
    """The months add up to the duration. Topping up begins with its first patient."""
    duration = arrays["duration"]
    randomising = np.minimum(arrays["randomised_from"], duration)
    topping_up = np.minimum(arrays["topped_up_from"], randomising)
    later = arrays["backfilled"], arrays["topped_up"], arrays["randomised"]
    patients = arrays["treated"].sum(1, dtype=np.int16) - sum(later), *later
    cycles = topping_up, randomising - topping_up, duration - randomising
    months = (span * study.trial.cycle_months for span in cycles)
    columns: dict[str, Any] = dict(zip(BY_STAGE, (*patients, *months), strict=True))
    if study.optimisation:
        forward = np.ascontiguousarray(arrays["forward"], np.int16)  # so that a row is one number
        _, firsts, codes = np.unique(forward.view(np.int64).ravel(), True, True)
        sets = forward[firsts]
        names = [" ".join(dose_name(study.grid.doses[d]) for d in s if d != NONE) for s in sets]
        columns["candidates"] = np.array(names, object)[codes]
        columns |= level_columns(study, "escalation", arrays["escalation_selected"])
    return columns


def good_went_forward(study: Study, classes: Scale, rows: pd.DataFrame) -> np.ndarray:
    """In %, for each trial; NaN in a scenario without a good dose."""
    good, (codes, sets) = study.grid.names(classes.good[:-2]), pd.factorize(rows["candidates"])
    went = np.array([any(name in good for name in names.split()) for names in sets])[codes]
    return went * (100.0 if classes.viable else np.nan)
