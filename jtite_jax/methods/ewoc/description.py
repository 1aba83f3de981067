"""The BLRM with overdose control in words, and its prior with and without history."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from jtite_jax.blocks import Block, Table, Text, beside
from jtite_jax.fields import dose_name
from jtite_jax.methods import phrases
from jtite_jax.methods.ewoc.prior import build_curves, lesson, plain_curves
from jtite_jax.methods.linked import LinkedDescription
from jtite_jax.methods.references import BLRM, CO_DATA, COMBINATION_BLRM, PAPER, Reference
from jtite_jax.models.curves import prior_rates, rates_by_endpoint
from jtite_jax.study.methods import ewoc
from jtite_jax.study.methods.ewoc import Ewoc


class Described(LinkedDescription[Ewoc]):
    title = "BLRM with overdose control"
    validation = "This design's posteriors are tested against values computed outside the package."
    grids: ClassVar[dict[str, str]] = {
        "p_under": "P(under)",
        "p_target": "P(target)",
        "p_over": "P(over)",
    }

    @property
    def references(self) -> tuple[Reference, ...]:
        settings = self.settings
        used = {
            BLRM: True,
            COMBINATION_BLRM: self.grid.agent2,
            CO_DATA: settings.history,
            PAPER: settings.joint,
        }
        return tuple(reference for reference, is_used in used.items() if is_used)

    def symbols(self) -> dict[str, str]:
        if not self.grid.agent2:
            terms = {"agent1_intercept": "a", "agent1_log_slope": "b"}
        else:
            terms = {"agent1_intercept": "a₁", "agent1_log_slope": "b₁"}
            terms |= {"agent2_intercept": "a₂", "agent2_log_slope": "b₂", "interaction": "η"}
        return terms | {"correlation": "of an agent's a and b"}

    def prior_rates(self) -> dict[str, np.ndarray]:
        return rates_by_endpoint(build_curves(self.settings, self.grid, self.rules))

    @property
    def safe_below(self) -> float:
        return self.settings.target_rates(self.rules)[1]

    @property
    def aim(self) -> str:
        lower, upper = self.settings.target_rates(self.rules)
        return super().aim if self.settings.joint else f"between {lower:g} and {upper:g}"

    @property
    def best(self) -> str:
        return super().best if self.settings.joint else f"the highest {self._p_target}"

    @property
    def _p_target(self) -> str:
        lower, upper = self.settings.target_rates(self.rules)
        return f"P({lower:g} ≤ toxicity < {upper:g})"

    @property
    def selected_by(self) -> tuple[str, str]:
        return super().selected_by if self.settings.joint else ("p_target", "P(target)")

    def criteria(self) -> dict[str, str]:
        return super().criteria() | {
            "Safe": f"P(toxicity ≥ {self.safe_below:g}) < {1 - self.rules.safety_threshold:.4g}"
        }

    def choice(self) -> dict[str, str]:
        terms = super().choice()
        if not self.settings.joint:  # it then chooses by no estimate
            del terms["Estimates"]
        return terms | phrases.reference_doses(self.grid, self.settings.references(self.grid))

    def waiver(self, margin: float | None = None) -> str | None:
        threshold = self.settings.target_threshold
        if threshold is None:
            return None
        figure = "" if margin is None else f"{beside(threshold + margin, threshold)}, "
        return f"its {self._p_target} is {figure}above the target_threshold of {threshold:g}"

    def _curve(self) -> Iterator[Text]:
        if not self.grid.agent2:
            yield Text("logit π = a + exp(b)·ln u", "formula")
            yield Text("The intercept a and the log slope b have normal priors.")
            return
        yield Text(
            "logit p_{1} = a_{1} + exp(b_{1})·ln u,  logit p_{2} = a_{2} + exp(b_{2})·ln v",
            "formula",
        )
        form = "u·v" if self.settings.interaction_form == "linear" else "2uv/(1 + uv)"
        yield Text(f"logit π = logit(1 − (1 − p_{{1}})(1 − p_{{2}})) + η·{form}", "formula")
        amounts = [agent.doses[0] for agent in self.grid.agents]
        amounts += [dose for row in self.settings.history for dose in row.doses]
        yield Text(
            "An agent that is not given has p = 0. " * (0 in amounts)
            + "The intercepts a, the log slopes b and the interaction η have normal priors."
        )

    def model(self) -> Iterator[Text]:
        settings = self.settings
        yield Text(
            f"{phrases.scaled_doses(self.grid, settings.references(self.grid))} The probability π of "
            f"{'each endpoint' if settings.joint else 'a DLT'} follows"
        )
        yield from self._curve()
        yield from self.likelihood()
        if settings.history:
            times = ewoc.HETEROGENEITY[settings.heterogeneity]
            eta = f" and {times * ewoc.BETWEEN_INTERACTIONS:g} (η)" if self.grid.agent2 else ""
            yield Text(
                "Each earlier trial, and this one, has its own parameters of toxicity, "
                "normal about means that "
                "take those priors. An agent's a and b have a correlation that is uniform on (−1, 1). The "
                "standard deviations between trials are log-normal, with medians "
                f"{times * ewoc.BETWEEN_INTERCEPTS:g} (a), "
                f"{times * ewoc.BETWEEN_LOG_SLOPES:g} (b){eta}, and a "
                f"log-scale deviation of {ewoc.BETWEEN_LOG_SD:.3f}. This trial's prior is the "
                "predictive distribution, "
                f"mixed with a weight of {settings.robust_weight:g} of the prior without history."
            )

    def priors(self) -> Iterator[Block]:
        yield from super().priors()
        settings, grid = self.settings, self.grid
        if not settings.history:
            return
        rows = [
            [
                r.trial,
                *(f"{dose:g}" for dose in r.doses[: len(grid.agents)]),
                str(r.patients),
                str(r.dlts),
            ]
            for r in settings.history
        ]
        checks = lesson(settings, grid, self.rules).diagnostics
        footer = (
            f"The hierarchy's checks {'passed' if checks['reliable'] else 'FAILED'}: R-hat "
            f"{checks['r_hat']:.3f}, "
            f"effective size {checks['effective_size']:,.0f}, {checks['divergences']} "
            "divergences. The mixture that "
            f"stands for it is within {checks['mixture_error']:.3f} of its draws in every probability."
        )
        title = f"History, with {settings.heterogeneity} heterogeneity"
        yield Table(
            ["trial", *(agent.title for agent in grid.agents), "patients", "DLTs"],
            rows,
            title,
            footer=footer,
        )
        figures = []
        for curves in (build_curves(settings, grid, self.rules), plain_curves(settings, grid)):
            rates = prior_rates(curves[0])
            under, safe = ((rates < limit).mean(1) for limit in settings.target_rates(self.rules))
            figures += [rates.mean(1), safe - under, 1 - safe]
        rows = [
            [dose_name(d), *(f"{v:.2f}" for v in np.array(figures)[:, grid.index(d)])]
            for d in sorted(grid.doses)
        ]
        header = [
            f"{side}\n{name}"
            for side in ("with:", "without:")
            for name in ("mean", "P(target)", "P(over)")
        ]
        yield Table(["dose", *header], rows, "The prior of toxicity with history, and without")

    def concerns(self) -> Iterator[str]:
        key, limit = f"designs.{self.name}", self.rules.toxicity_limit
        yield from phrases.far_references(self, self.settings.references(self.grid), 10)
        if abs(self.safe_below - limit) > 0.05 + 1e-9:
            yield (
                f"{key}.target_interval: ends at {self.safe_below:g}, but the toxicity limit "
                f"is {limit:g}; the interval does not follow the limit"
            )
        if self.settings.target_threshold and not self.rules.min_patients:
            yield f"{key}.target_threshold: only waives rules.min_patients, which is not set"
        if not self.settings.history:
            return
        if not self.settings.robust_weight:
            yield (
                f"{key}.robust_weight: is 0, so if this trial conflicts with its history, the design "
                "keeps believing the history and may select an unsafe dose; 0.2 guards against that"
            )
        if not lesson(self.settings, self.grid, self.rules).diagnostics["reliable"]:
            yield (
                f"{key}.history: the fit of the hierarchy failed its checks, so the prior may "
                "be wrong; `jtite check` shows them"
            )
