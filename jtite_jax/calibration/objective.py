"""A candidate's score: the geometric mean over scenarios of its share of hits."""

from typing import NamedTuple

import numpy as np

from jtite_jax.study.calibration import Calibration


class Performance(NamedTuple):
    """Each is [scenarios, trials]."""

    hit: np.ndarray  # the selection was correct, or good, as the objective asks
    unsafe: np.ndarray  # it was an unsafe dose
    unsafe_patients: np.ndarray

    @property
    def trials(self) -> int:
        return int(self.hit.shape[1])

    def first(self, trials: int) -> "Performance":
        return Performance(*(values[:, :trials] for values in self))

    @property
    def shares(self) -> np.ndarray:
        """No hit counts as half a hit: a zero would wipe out every other scenario."""
        return np.maximum(self.hit.sum(1), 0.5) / self.trials

    @property
    def score(self) -> float:
        """In percent."""
        return float(100 * np.exp(np.log(self.shares).mean()))

    @property
    def influence(self) -> np.ndarray:
        """Values whose mean varies as the score does (the delta method)."""
        return self.score * self.hit / self.shares[:, None]

    def figures(self) -> dict[str, float]:
        unsafe = {"unsafe_pct": 100.0 * self.unsafe, "mean_unsafe_patients": self.unsafe_patients}
        found = {"score_pct": self.score, "score_pct_se": stratified_error(self.influence)}
        for name, values in unsafe.items():
            found |= {name: float(values.mean()), f"{name}_se": stratified_error(values)}
        return found

    def excess(self, settings: Calibration) -> float:
        """How far beyond the ceilings, as a share of them; 0 within them."""
        ceilings = (
            (100 * self.unsafe.mean(), settings.max_unsafe_pct),
            (self.unsafe_patients.mean(), settings.max_unsafe_patients),
        )
        return sum(max(mean - top, 0) / max(top, 1) for mean, top in ceilings if top is not None)

    def standing(self, settings: Calibration) -> tuple[float, float]:
        """Sorts the best first: by the ceilings, and then by the score."""
        return self.excess(settings), -self.score


def stratified_error(values: np.ndarray) -> float:
    """The standard error of the mean of [scenarios, trials], whose scenarios are fixed."""
    return float(np.sqrt(values.var(1, ddof=1).mean() / values.size))


def gain(after: Performance, before: Performance) -> tuple[float, float]:
    """The rise in score and its standard error, for two designs that met the same patients."""
    return after.score - before.score, stratified_error(after.influence - before.influence)
