"""BOIN for combinations in words, and its table of boundaries."""

from collections.abc import Iterator
from math import ceil, floor

from jtite_jax.blocks import Block, Table, Text
from jtite_jax.methods.description import Description
from jtite_jax.study.hard_safety import excluding_dlts, tabled_sizes
from jtite_jax.study.methods.boin import Boin
from jtite_jax.study.methods.interval import MARGIN


class Described(Description[Boin]):
    title = "BOIN for combinations"
    references = (
        "Lin and Yin (2017). The Bayesian optimal interval design for drug combinations.",
    )
    estimator = "observed"
    unselectable = "untried"
    best = "the first place in the direction that the boundaries give"

    @property
    def boundaries(self) -> tuple[float, float]:
        return self.settings.boundaries(self.rules.toxicity_limit)

    def model(self) -> Iterator[Text]:
        lower, upper = self.boundaries
        yield Text(
            "With y DLTs in n patients at the current dose, the trial goes up if y/n is at "
            f"most {lower:.4f}, "
            f"goes down if it is at least {upper:.4f} or the dose is eliminated, and "
            "otherwise stays. Of the two "
            "neighbours in that direction that may be given, it takes the one with the larger"
        )
        yield Text(f"P({lower:.4f} < Beta(y + ½, n − y + ½) < {upper:.4f}) + 0.0005·n", "formula")
        yield Text(
            "Ties are broken at random. With no such neighbour it stays, or takes the "
            "nearest lower dose if the current one is out."
        )
        if (window := self.study.trial.toxicity_window) > 1:
            yield Text(
                f"A patient without a DLT has the weight w = f/{window:g} "
                "after f cycles. With p the "
                "dose's DLTs over the sum of its weights, such a patient adds to y"
            )
            yield Text("p·(1 − w) / (1 − p·w)", "formula")
        yield Text(
            "At the end, the rates (y + 0.05)/(n + 0.1) of all doses are made to rise with both agents by "
            "isotonic regression, with weights n + 0.1. The tried dose closest to "
            f"{self.rules.toxicity_limit:g} "
            "that is not eliminated is selected."
        )

    def criteria(self) -> dict[str, str]:
        return (
            super().criteria()
            if self.rules.safety_threshold
            else {"Safe": "not eliminated by hard safety"}
        )

    def choice(self) -> dict[str, str]:
        lower, upper = self.boundaries
        return {
            "Next dose": f"up at a rate of DLTs up to {lower:.4f}, down from {upper:.4f}, else the same",
            "Selection": (
                "the tried dose whose isotonic estimate is closest to "
                f"{self.rules.toxicity_limit:g}"
            ),
        }

    def priors(self) -> Iterator[Block]:
        yield Text(
            "No model links the doses. Elimination gives each rate a uniform prior, worth 2 patients; the "
            "choice between neighbours gives it Beta(½, ½), worth 1."
        )

    def decision_tables(self) -> Iterator[Block]:
        (lower, upper), sizes = self.boundaries, tabled_sizes(self.study.trial)
        fails = excluding_dlts(self.rules, sizes[-1])
        rows = [
            ["Go up with at most", *(str(floor((lower + MARGIN) * n)) for n in sizes)],
            ["Go down with at least", *(str(ceil((upper - MARGIN) * n)) for n in sizes)],
            [
                "Eliminate with at least",
                *(
                    str(fails[n]) if fails[n] <= n and self.rules.hard_safety else "–"
                    for n in sizes
                ),
            ],
        ]
        footer = "With complete follow-up. Elimination counts the DLTs of cycle 1."
        yield Table(
            ["Patients at the dose", *map(str, sizes)],
            rows,
            "BOIN's boundaries, in DLTs",
            footer=footer,
        )
