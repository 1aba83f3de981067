"""Sampler diagnostics of a run, and the warnings that they call for."""

from typing import Any

import numpy as np

from jtite_jax.designs.batch import Health

MAX_DIVERGENCES_PER_POSTERIOR = 10


def tally(trials: Any, earlier: dict[str, Any] | None = None) -> dict[str, Any]:
    """Totals from per-trial columns (a table or arrays), added to `earlier` totals."""
    totals: dict[str, Any] = {name: int(np.sum(trials[name])) for name in Health._fields[:-1]}
    totals["affected_trials"] = int(np.count_nonzero(trials["unreliable"]))
    sizes = np.asarray(trials["min_effective_size"])[np.asarray(trials["posteriors"]) > 0]
    smallest = [round(float(sizes.min()))] if len(sizes) else []
    if earlier:
        totals = {name: count + earlier[name] for name, count in totals.items()}
        smallest += [size for size in [earlier["min_effective_size"]] if size is not None]
    return totals | {"min_effective_size": min(smallest, default=None)}


def concerns(diagnostics: dict[str, dict[str, Any]]) -> list[str]:
    messages = []
    for design, found in diagnostics.items():
        if found["unreliable"]:
            messages.append(
                f"design {design}: {found['unreliable']:,} of {found['posteriors']:,} posteriors "
                f"stayed unreliable after a careful refit ({found['non_finite']:,} not finite), and "
                f"{found['affected_trials']:,} trials used them (column `unreliable` of the trials "
                "table). Check that the prior suits the scenarios, or try the other sampler."
            )
        if found["divergences"] > MAX_DIVERGENCES_PER_POSTERIOR * found["posteriors"]:
            rate = found["divergences"] / found["posteriors"]
            messages.append(
                f"design {design}: NUTS diverged {rate:.0f} times per posterior, which can bias "
                "it. Compare with the importance sampler."
            )
    return messages
