"""`surface` in words."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from jtite_jax.blocks import Block, Text, beside
from jtite_jax.methods.description import PAPER, Description, minimums, prior_table, utility_text
from jtite_jax.methods.surface.curve import build_curves
from jtite_jax.models.curves import prior_rates
from jtite_jax.study.fields import dose_name
from jtite_jax.study.methods.surface import MAX_ALLOWANCE, Surface
from jtite_jax.study.study import Study


class Described(Description[Surface]):
    title = "Surface"
    references = ("The surface design is jtite-jax's own, and unpublished.", PAPER)
    grids: ClassVar[dict[str, str]] = {"p_good": "P(good)", "utility": "score"}
    candidates = 2
    estimator = "posterior_mean"
    best = "the best balance of its chance of being good, its risk and what is left to learn"

    def __init__(self, study: Study, name: str) -> None:
        super().__init__(study, name)
        self.unselectable = (
            "part of a no-go" if self.settings.go_threshold else "outranked by selecting none"
        )

    def passes_after_one_dlt(self, patients: int) -> np.ndarray:
        return np.asarray(super().passes_after_one_dlt(patients) | self.grid.lowest)

    def concerns(self) -> Iterator[str]:
        go, none = self.settings.go_threshold, self.settings.none_threshold
        if go and go > none:
            yield (
                f"designs.{self.name}.go_threshold: {go:g} is above the none_threshold of {none:g}, "
                "so a trial can end as hopeless and still select a dose"
            )

    def model(self) -> Iterator[Text]:
        second = f"{self.grid.agent2.name} likewise as B" if self.grid.agent2 else "B is 0"
        yield Text(
            "This design is unpublished. Toxicity and activity each have a surface that rises with "
            f"the doses. {self.grid.agent1.name} climbs from A = 0 at its lowest dose to A = 1 at its "
            f"highest, in steps of unknown size, and {second}. With each z an independent standard "
            "normal, an endpoint's probability π follows"
        )
        yield Text("rise = (share·A + (1 − share)·B + synergy·A·B) / (1 + synergy)", "formula")
        yield Text(
            "logit π = logit(limit) + level + width·(rise − ½) + z·(spread^{2} + width^{2}/12)^{½}",
            "formula",
        )
        rows, columns = self.grid.shape
        share = f"The logit of the share is ½·ln({rows - 1}/{columns - 1}) + share_sd·z"
        yield Text(
            "The steps are proportional to exp(step_sd·z). "
            f"{share if min(rows, columns) > 1 else 'The one agent that varies has the whole share'}. "
            "The logarithms of synergy and width are normal. The two endpoints are independent."
        )
        yield self.weights()
        yield Text("For each endpoint, a patient contributes to the likelihood")
        yield Text("(w·π)^{y} (1 − w·π)^{1−y}", "formula")

    def criteria(self) -> dict[str, str]:
        found = super().criteria()
        found["Safe"] += f" ({' and '.join(self.grid.names(self.grid.lowest))} exempt)"
        return found if self.rules.activity_threshold else {"Safe": found["Safe"]}

    def choice(self) -> dict[str, str]:
        rules = self.rules
        return {
            "Good": (
                f"toxicity up to {rules.toxicity_limit:g}, activity from "
                f"{rules.activity_limit:g}, and a utility within "
                f"{self.study.scoring.good_within:g} of the best such dose; P(none) is the "
                "probability that there is no such dose"
            ),
            "Utility": utility_text(rules),
            **self._next_dose(),
            "Enrolment ends": f"when {', or '.join(self.endings())}",
            **self._selection(),
        }

    def _next_dose(self) -> dict[str, str]:
        settings, allowance = self.settings, self.settings.risk_allowance
        risk = "(1 − P(safe))" if allowance is None else "max(1 − P(safe) − allowance, 0)"
        found = {
            "Next dose": (
                f"the highest P(good)/(1 − P(none))·(1 + {settings.exploration:g}/√(1 + n)) − "
                f"{settings.allocation_weight:g}·{risk}, where the dose has had n patients"
            )
        }
        if allowance is not None:
            found["Allowance"] = (
                f"{allowance:g} for each assessed patient. It is at least the 1 − P(safe) of the "
                "current dose, if that has assessed patients and no DLT; and until the trial's first "
                "DLT, at least that of the safest untried dose that may be given. It is never above "
                f"{MAX_ALLOWANCE:g}"
            )
        return found

    def _selection(self) -> dict[str, str]:
        best = f"the highest P(good) − {self.settings.selection_weight:g}·(1 − P(safe))"
        if (go := self.settings.go_threshold) is None:
            return {"Selection": f"{best}, or none if P(none) is higher"}
        return {
            "Go or no-go": f"at the end, go on with the drugs if P(none) < {go:g}; else select no dose",
            "Selection": f"after a go, {best}",
        }

    def endings(self) -> list[str]:
        needs = minimums(self.rules)
        return [
            f"P(none) > {self.settings.none_threshold:g}",
            f"some P(good) > {self.settings.good_threshold:g}"
            + (f", with {needs}" if needs else ""),
        ]

    def ending(self, grids: dict[str, np.ndarray], details: dict[str, Any]) -> str:
        best, settings = int(grids["p_good"].argmax()), self.settings
        figure, value, rule = max(
            (
                "P(none), the probability that no dose is acceptable,",
                details["p_none"],
                "none_threshold",
            ),
            (
                f"P(good) of {dose_name(self.grid.doses[best])}",
                grids["p_good"][best],
                "good_threshold",
            ),
            key=lambda own: own[1] - getattr(settings, own[2]),
        )
        threshold = getattr(settings, rule)
        return f"{figure} at {beside(value, threshold)}, above the {rule} of {threshold:g}"

    def why_unselectable(self, merit: float, details: dict[str, Any]) -> str:
        p_none = details["p_none"]
        if go := self.settings.go_threshold:
            return (
                f"P(none), the probability that no dose is acceptable, is {beside(p_none, go)}, and "
                f"a go needs less than the go_threshold of {go:g}"
            )
        digits = 2 if p_none - merit > 0.01 else 4
        return (
            f"its P(good) − {self.settings.selection_weight:g}·(1 − P(safe)) is {merit:z.{digits}f}, "
            f"below P(none), which is {p_none:.{digits}f}"
        )

    def priors(self) -> Iterator[Block]:
        yield prior_table({"toxicity": self.settings.toxicity, "activity": self.settings.activity})

    def prior_rates(self) -> dict[str, np.ndarray]:
        curves = build_curves(self.settings, self.grid, self.rules)
        return dict(zip(("toxicity", "activity"), map(prior_rates, curves), strict=True))

    def findings(self, details: dict[str, Any]) -> Iterator[str]:
        yield f"P(none), the probability that no dose is acceptable, is {details['p_none']:.3f}."
        if go := self.settings.go_threshold:
            yield f"At the final analysis a dose is selected only if that is below {go:g}."
        yield "The score ranks the doses for the next cohort."
