"""BOIN for combinations in words, and its table of boundaries."""

from collections.abc import Iterator
from math import ceil, floor
from typing import ClassVar

from jtite_jax.blocks import Block, Table, Text
from jtite_jax.methods.description import Description
from jtite_jax.methods.references import COMBINATION_BOIN, Reference
from jtite_jax.study.methods.boin import Boin
from jtite_jax.study.methods.interval import MARGIN
from jtite_jax.trial.rules.hard_safety import excluding_dlts


class Described(Description[Boin]):
    title = "BOIN for combinations"
    validation = (
        "This design's decisions are tested against values worked by hand, and its operating "
        "characteristics against those of the R package BOIN."
    )
    estimator = "observed"
    unselectable = "untried"
    selects_only_tried = True
    grids: ClassVar[dict[str, str]] = {"isotonic": "isotonic estimate"}
    selected_by = "isotonic", "isotonic estimate"
    best = "the best fit to BOIN's rule of going up, staying or going down"

    @property
    def references(self) -> tuple[Reference, ...]:
        return (COMBINATION_BOIN,)

    @property
    def boundaries(self) -> tuple[float, float]:
        return self.settings.boundaries(self.rules.toxicity_limit)

    def model(self) -> Iterator[Text]:
        (lower, upper), window = self.boundaries, self.study.trial.toxicity_window
        weight = "f" if window == 1 else f"f/{window:g}"
        yield Text(
            "Each dose is judged by its own n patients, who have had y DLTs; no model links the "
            f"doses. A patient with a DLT has the weight w = 1, and any other w = {weight} after "
            f"f cycles of follow-up, at most {window:g}. With p the dose's DLTs over the sum of its "
            "weights, a patient whose follow-up is incomplete adds to y"
        )
        yield Text("p·(1 − w) / (1 − p·w)", "formula")
        yield Text(
            f"The trial goes up if y/n at the current dose is at most {lower:.4f}, goes down if it "
            f"is at least {upper:.4f}, and otherwise stays."
        )
        if self.has_two_agents:
            yield Text("Of two neighbours in that direction, it takes the one with the larger")
            yield Text(
                f"P({lower:.4f} < Beta(y + ½, n − y + ½) < {upper:.4f}) + 0.0005·n", "formula"
            )
        yield Text(
            "At the end, the rates (y + 0.05)/(n + 0.1) of all doses are made to rise with "
            f"{'both agents' if self.has_two_agents else 'the dose'} by isotonic regression, with "
            "weights n + 0.1."
        )

    def criteria(self) -> dict[str, str]:
        if not self.rules.safety_threshold:
            return {}
        return {key: f"{text}, or untried" for key, text in super().criteria().items()}

    def moves(self) -> dict[str, str]:
        lower = self.boundaries[0]
        up = f"one level up{' in one agent' * self.has_two_agents}"
        return {
            "Direction": "the next dose may be the current dose or any below it. If the rate of DLTs at "
            f"the current dose is at most {lower:.4f}, it may also be {up}"
        }

    def choice(self) -> dict[str, str]:
        lower, upper = self.boundaries
        return {
            "Next dose": f"go one level up if the rate of DLTs at the current dose is at most {lower:.4f}, "
            f"one level down if it is at least {upper:.4f}, and otherwise stay. If no such dose is eligible, "
            "stay; and if the current dose is not eligible either, go to the nearest eligible dose below it",
            "Ties": "are broken at random",
        }

    def selection(self) -> dict[str, str]:
        return {
            "Selection": "the tried, eligible dose whose isotonic estimate is closest to "
            f"{self.rules.toxicity_limit:g}. Of doses with the same estimate, it is the highest "
            "if that estimate is below the limit, and else the lowest"
        }

    def priors(self) -> Iterator[Block]:
        neighbours = " The choice between neighbours gives it Beta(½, ½), worth 1."
        yield Text(
            "Wherever a rule asks for the probability that a dose is safe, its rate has the uniform "
            f"prior Beta(1, 1), worth 2 patients.{neighbours * self.has_two_agents}"
        )

    def decision_tables(self) -> Iterator[Block]:
        (lower, upper), sizes = self.boundaries, self.study.trial.tabled_sizes
        fails = excluding_dlts(self.rules, sizes[-1])
        rows = [
            ["Go up with at most", *(str(floor((lower + MARGIN) * n)) for n in sizes)],
            ["Go down with at least", *(str(ceil((upper - MARGIN) * n)) for n in sizes)],
        ]
        footer = "With complete follow-up."
        if self.rules.hard_safety:
            out = (str(fails[n]) if fails[n] <= n else "–" for n in sizes)
            rows.append(["Eliminate with at least", *out])
            footer += " Elimination is hard safety, and counts the DLTs of cycle 1."
        yield Table(
            ["Patients at the dose", *map(str, sizes)],
            rows,
            "BOIN's boundaries, in DLTs",
            footer=footer,
        )
