"""Sampler diagnostics of a run, and the warnings that they call for."""

from typing import Any

import numpy as np

from jtite_jax.trial.outcomes import COUNTED

MAX_DIVERGENCES_PER_POSTERIOR = 10
MAX_BANK_PATIENTS = 150  # beyond this, posteriors grow narrower than the bank's cells
MAX_STAGE_PATIENTS = 200  # in all, as a randomised stage's fits are corrected for that


def tally(trials: Any) -> dict[str, Any]:
    """Totals from per-trial columns (a table or arrays)."""
    totals: dict[str, Any] = {name: int(np.sum(trials[name])) for name in COUNTED}
    totals["affected_trials"] = int(np.count_nonzero(trials["unreliable"]))
    sizes = np.asarray(trials["min_effective_size"])[np.asarray(trials["posteriors"]) > 0]
    return totals | {"min_effective_size": round(float(sizes.min())) if len(sizes) else None}


def by_design(trials: Any, designs: list[str]) -> dict[str, dict[str, Any]]:
    return {name: tally(trials[trials["design"] == name]) for name in designs}


def total(tallies: list[dict[str, Any]]) -> dict[str, Any]:
    sizes = [size for part in tallies if (size := part["min_effective_size"]) is not None]
    counts = {name: sum(part[name] or 0 for part in tallies) for name in tallies[0]}
    return counts | {"min_effective_size": min(sizes, default=None)}


def size_concerns(sampler: str, patients: int, randomised: int = 0) -> list[str]:
    """Of the trial's `patients`, so many were `randomised`."""
    most = (
        min(MAX_BANK_PATIENTS + randomised, MAX_STAGE_PATIENTS) if randomised else MAX_BANK_PATIENTS
    )
    if sampler != "importance" or patients <= most:
        return []
    return [
        f"the importance sampler meets its stated accuracy up to {most} patients; with "
        f"{patients}, a probability can be off by more than 0.05. Compare with the nuts sampler."
    ]


def run_concerns(run: dict[str, Any], *trials: Any) -> list[str]:
    sizes: set[tuple[int, int]] = set()
    for table in trials:
        fitted = table.reindex(columns=["patients", "optimisation_patients"])[
            table["posteriors"] > 0
        ]
        sizes |= set(fitted.fillna(0).astype(int).drop_duplicates().itertuples(False, None))
    each = (size_concerns(run["sampler"], *size) for size in sorted(sizes, reverse=True))
    return concerns(run["diagnostics"]) + next(filter(None, each), [])


def concerns(diagnostics: dict[str, dict[str, Any]]) -> list[str]:
    messages = []
    for design, tally in diagnostics.items():
        if tally["unreliable"]:
            messages.append(
                f"design {design}: {tally['unreliable']:,} of {tally['posteriors']:,} posteriors "
                f"stayed unreliable after further sampling ({tally['non_finite']:,} not finite), and "
                f"{tally['affected_trials']:,} trials used them. "
                "Check that the prior suits the scenarios, or try the other sampler."
            )
        if tally["divergences"] > MAX_DIVERGENCES_PER_POSTERIOR * tally["posteriors"]:
            rate = tally["divergences"] / tally["posteriors"]
            messages.append(
                f"design {design}: NUTS diverged {rate:.0f} times per posterior, which can bias "
                "it. Compare with the importance sampler."
            )
    return messages
