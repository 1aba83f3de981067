"""Both models in NumPyro, written from the paper's formulas and sharing no code with the package."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

CYCLES = 3
# The skeletons, by Lee and Cheung's recursion from (half-width, rank of 0.3).
SKELETONS = {
    endpoint: 0.3 ** ((np.log(0.3 + half) / np.log(0.3 - half)) ** (np.arange(1, 11) - rank))
    for endpoint, (half, rank) in {"T": (0.02, 2), "A": (0.05, 1)}.items()
}
ORDERINGS = (
    "11 12 13 14 15 21 22 23 24 25",
    "11 21 12 22 13 23 14 24 15 25",
    "11 12 21 13 22 14 23 15 24 25",
    "11 12 21 22 13 14 23 24 15 25",
    "11 21 12 13 22 14 23 15 24 25",
)
DOSES = [(i, j) for j in range(1, 6) for i in (1, 2)]
U, V = np.array([(i, (j + 1) / 2) for i, j in DOSES]).T
PRIORS = {  # mean and variance
    "pocrm": {"T": {"b0": (-4, 1), "b1": (2.5, 0.25)}, "A": {"b0": (-4, 1.5), "b1": (2, 0.5)}},
    "blrm": {
        "T": {"a0": (-6, 1), "a1": (0, 0.5), "b0": (-5.5, 1), "b1": (1, 0.5)},
        "A": {"a0": (-3, 1), "a1": (-5, 4), "b0": (-4, 1), "b1": (-5, 4)},
    },
}


def known(case: dict[str, Any]) -> dict[str, np.ndarray]:
    """Each patient's dose, outcomes and weights; for POCRM also the skeletons at the doses."""
    rows = []
    for patient in case["patients"]:
        followed = min(case["time"] - patient["entry"], CYCLES)
        times = patient["dlt_after"], patient["activity_after"]
        dlt, activity = (np.inf if time is None else time for time in times)
        y_t, y_a = dlt <= followed, activity <= min(followed, dlt)
        w_t, w_a = 1 if y_t else followed / CYCLES, 1 if y_a else min(followed, dlt) / CYCLES
        rows.append(
            (DOSES.index(tuple(patient["dose"])), int(y_t), int(y_a), float(w_t), float(w_a))
        )
    columns = map(np.array, zip(*rows, strict=True))
    data = dict(zip(("dose", "yT", "yA", "wT", "wA"), columns, strict=True))
    if case["design"] == "pocrm":
        for endpoint, name in (("T", "ordering_toxicity"), ("A", "ordering_activity")):
            ordering = ORDERINGS[np.argmax(case["exact"][name])].split()
            data[f"x{endpoint}"] = SKELETONS[endpoint][
                [ordering.index(f"{i}{j}") for i, j in DOSES]
            ]
    return data


def logits(design: str, endpoint: str, p: dict[str, Any], data: dict[str, Any]) -> Any:
    """At every dose. The slopes in `p` are on their natural scale."""
    if design == "pocrm":
        return p["b0"] + p["b1"] * data[f"x{endpoint}"]
    first, second = p["a0"] + p["a1"] * U, p["b0"] + p["b1"] * V
    return jnp.logaddexp(jnp.logaddexp(first, second), first + second) + p["eta"] * U * V


def model(design: str, data: dict[str, Any]) -> None:
    weighted = []
    for endpoint, priors in PRIORS[design].items():
        p = {}
        for name, (mean, variance) in priors.items():
            family = dist.LogNormal if name.endswith("1") else dist.Normal
            p[name] = numpyro.sample(name + endpoint, family(mean, variance**0.5))
        if design == "blrm":
            p["eta"] = numpyro.sample(f"eta{endpoint}", dist.TruncatedNormal(0, 1, low=0.01))
        rate = jnp.exp(-jnp.logaddexp(0, -logits(design, endpoint, p, data)))
        weighted.append(data[f"w{endpoint}"] * rate[data["dose"]])
    psi = numpyro.sample("psi", dist.Normal(0, 10))
    (g_t, g_a), y_t, y_a = weighted, data["yT"], data["yA"]
    independent = jnp.where(y_t, g_t, 1 - g_t) * jnp.where(y_a, g_a, 1 - g_a)
    gumbel = g_t * (1 - g_t) * g_a * (1 - g_a) * jnp.tanh(psi / 2)
    cell = independent + (1 - 2 * ((y_t + y_a) % 2)) * gumbel
    numpyro.factor("patients", jnp.log(jnp.maximum(cell, 1e-30)).sum())


def summarise(design: str, draws: dict[str, Any], data: dict[str, Any]) -> dict[str, np.ndarray]:
    """From draws named as in `model`."""
    found = {}
    for endpoint, passes, estimate in (("T", "p_safe", "toxicity"), ("A", "p_active", "activity")):
        p = {name[:-1]: np.asarray(v)[:, None] for name, v in draws.items() if name[-1] == endpoint}
        at_means = logits(design, endpoint, {name: v.mean() for name, v in p.items()}, data)
        found[estimate] = 1 / (1 + np.exp(-np.asarray(at_means)))
        each = np.asarray(logits(design, endpoint, p, data))
        found[passes] = (each < np.log(3 / 7) if endpoint == "T" else each > np.log(1 / 4)).mean(0)
    return found
