"""A candidate's score, and its other figures."""

from typing import NamedTuple

import numpy as np

from jtite_jax.results.scoring import SPLIT, Scale
from jtite_jax.study.calibration import CEILINGS, Calibration, ceilings


class Performance(NamedTuple):
    """The arrays are [scenarios, trials]."""

    objective: str
    scales: list[Scale]  # of the scenarios
    outcome: np.ndarray  # each trial's place among a scale's outcomes
    unsafe_patients: np.ndarray
    patients: np.ndarray

    @property
    def trials(self) -> int:
        return int(self.outcome.shape[1])

    def resized(self, trials: int) -> "Performance":
        """Its first trials, or with room for more."""
        room = trials - self.trials
        arrays = (
            np.pad(values, ((0, 0), (0, room))) if room > 0 else values[:, :trials]
            for values in self[2:]
        )
        return Performance(self.objective, self.scales, *arrays)

    def _among(self, masks: list[np.ndarray | None]) -> np.ndarray:
        """Whether each trial's outcome is in its scenario's mask; those without one are left out."""
        pairs = zip(masks, self.outcome, strict=True)
        return np.array([mask[outcome] for mask, outcome in pairs if mask is not None])

    @property
    def hit(self) -> np.ndarray:
        """The selection was correct, or else good."""
        kind = "correct" if self.objective == "correct" else "good"
        return self._among([getattr(scale, kind) for scale in self.scales])

    @property
    def influence(self) -> np.ndarray:
        """Values whose mean varies as the score does (the delta method)."""
        if self.objective == "split":
            return 100.0 * self.hit[[scale.viable for scale in self.scales]]
        return self.score * self.hit / self._shares[:, None]

    @property
    def _shares(self) -> np.ndarray:
        """No hit counts as half a hit: a zero would wipe out every other scenario."""
        return np.maximum(self.hit.sum(1), 0.5) / self.trials

    @property
    def score(self) -> float:
        """In percent: the geometric mean of the scenarios' hits, or the split score of good ones."""
        if self.objective == "split":
            return float(self.influence.mean())
        return float(100 * np.exp(np.log(self._shares).mean()))

    def per_trial(self) -> dict[str, np.ndarray]:
        """For each figure that applies to some scenario, the values whose mean it is."""
        splits = [scale.split() for scale in self.scales]
        masks = {name: [split.get(name) for split in splits] for name in SPLIT}
        masks["unsafe"] = [scale.unsafe for scale in self.scales]
        per_trial = {f"{name}_pct": 100.0 * self._among(mask) for name, mask in masks.items()}
        per_trial |= {"mean_unsafe_patients": self.unsafe_patients, "mean_patients": self.patients}
        return {name: values for name, values in per_trial.items() if values.size}

    def figures(self) -> dict[str, float]:
        figures = {"score_pct": self.score, "score_pct_se": stratified_error(self.influence)}
        for name, values in self.per_trial().items():
            figures |= {name: float(values.mean()), f"{name}_se": stratified_error(values)}
        return figures

    def excess(self, settings: Calibration) -> float:
        """How far beyond the ceilings, as a share of them; 0 within them."""
        tops = {CEILINGS[key]: top for key, top in ceilings(settings).items()}
        values = self.per_trial() if tops else {}
        return sum(max(values[name].mean() - top, 0) / max(top, 1) for name, top in tops.items())

    def standing(self, settings: Calibration) -> tuple[float, float]:
        """Sorts the best first: by the ceilings, and then by the score."""
        return self.excess(settings), -self.score


def stratified_error(values: np.ndarray) -> float:
    """The standard error of the mean of [scenarios, trials], whose scenarios are fixed."""
    return float(np.sqrt(values.var(1, ddof=1).mean() / values.size))


def gain(after: Performance, before: Performance) -> tuple[float, float]:
    """The rise in score and its standard error, for two designs that met the same patients."""
    return after.score - before.score, stratified_error(after.influence - before.influence)
