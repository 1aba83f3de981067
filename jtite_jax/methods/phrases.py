"""Sentences and tables that the descriptions of several methods share."""

from collections.abc import Iterator
from typing import Any

from jtite_jax.blocks import Table, Text
from jtite_jax.fields import Normal
from jtite_jax.methods.description import Description
from jtite_jax.study.grid import Grid
from jtite_jax.study.settings import Rules
from jtite_jax.study.utility import Utility


def source(design: Description) -> str:
    """Fit to stand in brackets after the title."""
    return design.credit or "; ".join(reference.short for reference in design.references)


def ties(design: Description) -> dict[str, str]:
    """As `Assessment.of` ranks them."""
    first, second = (agent.name for agent in design.grid.pair)
    lower = f"the lower dose of {second}, and then of {first}"
    return {"Ties": f"go to {lower if design.has_two_agents else 'the lower dose'}"}


def isotonic_selection(target: float) -> dict[str, str]:
    return {
        "Selection": f"the tried, eligible dose whose isotonic estimate is closest to {target:g}. Of "
        f"doses with the same estimate, it is the highest if that is below {target:g}, and else the lowest"
    }


def weights(design: Description) -> Text:
    trial, joint = design.study.trial, design.settings.joint
    window, windows = f"{trial.toxicity_window:g}", ""
    if joint and trial.activity_window != trial.toxicity_window:
        windows = (
            f" The window τ is {window} for toxicity and {trial.activity_window:g} for activity."
        )
        window = "τ"
    ends = "A DLT ends follow-up" + (
        ", and fixes the weight for activity at its time" if joint else ""
    )
    if joint and trial.activity_after_dlt:
        ends = "After a DLT, follow-up for activity goes on"
    weight = "f" if window == "1" else f"f/{window}"
    return Text(
        f"A patient with an event has y = 1 and weight w = 1. Any other has y = 0 and w = {weight}, "
        f"where f is the follow-up so far in cycles, at most {window}.{windows} {ends}."
    )


def scaled_doses(grid: Grid, references: tuple[float, float]) -> str:
    text = f"Let u be the dose of {grid.agent1.name} divided by {references[0]:g}"
    if second := grid.agent2:
        text += f", and v that of {second.name} divided by {references[1]:g}"
    return f"{text}."


def reference_doses(grid: Grid, references: tuple[float, float]) -> dict[str, str]:
    given = references[: len(grid.agents)]
    return {"Reference doses": " and ".join(f"{dose:g}" for dose in given)}


def far_references(
    design: Description, references: tuple[float, float], factor: float
) -> Iterator[str]:
    for agent, reference in zip(design.grid.agents, references, strict=False):
        given = [dose for dose in agent.doses if dose]
        if given and not given[0] / factor <= reference <= given[-1] * factor:
            yield (
                f"designs.{design.name}.reference_doses: {reference:g} lies far outside the doses of "
                f"{agent.name} ({given[0]:g} to {given[-1]:g}), so the prior does not mean for that "
                "drug what it was made to; check the unit"
            )


def utility_text(rules: Rules) -> str:
    return Utility.of(rules).in_words()


def normal(prior: Normal) -> str:
    spread = f"sd {prior.sd:.4g}" if prior.sd else f"variance {prior.variance:g}"
    return f"N({prior.mean:.4g}, {spread})"


def prior_table(endpoints: dict[str, Any], symbols: dict[str, str]) -> Table:
    def shown(value: Normal | float) -> str:
        return normal(value) if isinstance(value, Normal) else f"{value:g}"

    rows = [
        [key, symbol, *(shown(getattr(endpoint, key)) for endpoint in endpoints.values())]
        for key, symbol in symbols.items()
    ]
    header = ["Setting", "in the model", *endpoints]
    return Table(header, rows, "Priors of the parameters", labels=len(header))
