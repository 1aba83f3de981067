"""Sampler diagnostics of a run, and the warnings that they call for."""

from typing import Any

import numpy as np

from jtite_jax.trial.outcomes import COUNTED

MAX_DIVERGENCES_PER_POSTERIOR = 10
MAX_BANK_PATIENTS = 150  # beyond this, the bank's expansion of the link loses accuracy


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


def size_concerns(sampler: str, patients: int) -> list[str]:
    if sampler != "importance" or patients <= MAX_BANK_PATIENTS:
        return []
    return [
        f"the importance sampler meets its stated accuracy up to {MAX_BANK_PATIENTS} patients; with "
        f"{patients}, a probability can be off by more than 0.05. Compare with the nuts sampler."
    ]


def run_concerns(run: dict[str, Any], *trials: Any) -> list[str]:
    largest = max(
        table["patients"][table["posteriors"] > 0].to_numpy().max(initial=0) for table in trials
    )
    return concerns(run["diagnostics"]) + size_concerns(run["sampler"], int(largest))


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
