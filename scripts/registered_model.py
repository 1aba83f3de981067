"""The time of a trial with the paper's BLRM as a user would register it, beside the built-in one."""

import time
import warnings
from math import inf
from statistics import median

import jax
import jax.numpy as jnp
from jax import Array

import jtite_jax as jt
from jtite_jax.models.curves import either_agent

PARAMETERS = ("a0", "log_a1", "b0", "log_b1", "eta")


def blrm(
    a0: Array, log_a1: Array, b0: Array, log_b1: Array, eta: Array, dose1: Array, dose2: Array
) -> Array:
    u, v = dose1 / 600, dose2 / 50
    first, second = a0 + jnp.exp(log_a1) * u, b0 + jnp.exp(log_b1) * v
    return jax.nn.sigmoid(either_agent(first, second) + eta * u * v)


def both_blrms() -> jt.Study:
    """`blrm` and `mine` differ only in how they came to be."""
    paper = jt.load_study("paper-2x5")
    tables = paper.to_dict()["designs"]["blrm"]
    priors = {
        endpoint: dict(zip(PARAMETERS, tables[endpoint].values(), strict=False))
        for endpoint in ("toxicity", "activity")
    }
    jt.register("mine", model=blrm, prior=priors["toxicity"])
    stops = {"stop_lowest_unsafe": True, "stop_highest_too_safe": True, "sufficient_patients": 30}
    mine = {"method": "mine", "toxicity_only": False, "rules": stops | {"start_up": True}}
    unbounded = {f"designs.blrm.{endpoint}.interaction_above": -inf for endpoint in priors}
    # The two have their slopes on other scales, so a plug-in estimate would differ.
    means = {f"designs.{name}.estimator": "posterior_mean" for name in ("blrm", "mine")}
    return paper.with_changes({"designs.mine": mine | priors} | unbounded | means)


def main() -> None:
    warnings.simplefilter("ignore", jt.JtiteWarning)
    study = both_blrms()
    for sampler, trials, turns in (("importance", 5000, 7), ("nuts", 50, 3)):

        def seconds(design: str, trials: int, sampler: str = sampler) -> float:
            began = time.perf_counter()
            jt.simulate(study, [design], ["T3.A1"], trials, sampler=sampler)
            return time.perf_counter() - began

        for design in ("blrm", "mine"):
            seconds(design, 1)
        ratios = [seconds("mine", trials) / seconds("blrm", trials) for _ in range(turns)]
        print(f"{sampler}: registered / built in = {median(ratios):.2f}", flush=True)


if __name__ == "__main__":
    main()
