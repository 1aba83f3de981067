"""The doses of the randomised stage side by side, on their own patients and with no model."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from jtite_jax.inference.posterior import INTERVAL
from jtite_jax.meeting.meeting import Meeting

_COUNTS = ["patients", "assessed", "dlts", "responses"]
# Each endpoint's events, and those among whom they are counted.
_RATES = {"toxicity": ("dlts", "assessed"), "activity": ("responses", "patients")}
_ESTIMATES = [f"{name}{end}" for name in _RATES for end in ("", "_lower", "_upper")]
_POINTS = 1000  # of each posterior, which puts the interval of a difference within 0.001


def _quantiles(arm: pd.Series, endpoint: str, shares: np.ndarray) -> np.ndarray:
    """Of its rate, under a Beta(1, 1) prior."""
    events, patients = arm[list(_RATES[endpoint])]
    return np.asarray(betaincinv(1 + events, 1 + patients - events, shares))


def arms_table(meeting: Meeting) -> pd.DataFrame:
    """A row for each dose that went forward, from the least toxic up."""
    grid, now, rows = meeting.grid, meeting.today.situation, []
    for dose in meeting.forward:
        arm = pd.Series({name: int(getattr(now.arms, name)[dose]) for name in _COUNTS})
        row = [*grid.doses[dose], *grid.amounts(grid.doses[dose]), bool(now.gate.may_treat[dose])]
        row += [meeting.places.get(dose, 0), *arm]
        for endpoint, (events, patients) in _RATES.items():
            interval = _quantiles(arm, endpoint, np.array(INTERVAL))
            row += [arm[events] / arm[patients], *interval] if arm[patients] else [np.nan] * 3
        rows.append(row)
    columns = ["level1", "level2", "dose1", "dose2", "open", "places", *_COUNTS, *_ESTIMATES]
    return pd.DataFrame(rows, columns=columns)


def differences_table(arms: pd.DataFrame) -> pd.DataFrame:
    """A row for each pair: the observed rates of the more toxic `dose` minus those of `baseline`."""
    shares, rows = (np.arange(_POINTS) + 0.5) / _POINTS, []
    for pair in combinations((arm for _, arm in arms.iterrows()), 2):
        row: list[object] = [(arm["level1"], arm["level2"]) for arm in reversed(pair)]
        for endpoint in _RATES:
            lower, higher = (_quantiles(arm, endpoint, shares) for arm in pair)
            difference = pair[1][endpoint] - pair[0][endpoint]
            interval = np.quantile(higher[:, None] - lower, INTERVAL)
            row += [difference, *(interval if pd.notna(difference) else [np.nan] * 2)]
        rows.append(row)
    return pd.DataFrame(rows, columns=["dose", "baseline", *_ESTIMATES])
