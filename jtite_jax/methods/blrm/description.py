"""Joint TITE-BLRM in words."""

from collections.abc import Iterator

import numpy as np

from jtite_jax.blocks import Block, Text
from jtite_jax.methods import phrases
from jtite_jax.methods.blrm.curve import build_curves
from jtite_jax.methods.linked import VALIDATED_AS_IN_THE_PAPER, LinkedDescription
from jtite_jax.methods.references import BLRM, PAPER
from jtite_jax.models.curves import rates_by_endpoint
from jtite_jax.study.methods.blrm import Blrm


class Described(LinkedDescription[Blrm]):
    title = "Joint TITE-BLRM"
    validation = VALIDATED_AS_IN_THE_PAPER
    references = PAPER, BLRM

    def prior_rates(self) -> dict[str, np.ndarray]:
        return rates_by_endpoint(build_curves(self.settings, self.grid))

    def model(self) -> Iterator[Text]:
        doses = phrases.scaled_doses(self.grid, self.settings.references(self.grid))
        event = "each endpoint" if self.settings.joint else "a DLT"
        yield Text(f"{doses} The probability π of {event} has the odds")
        if self.grid.agent2:
            yield Text(
                "(o_{1} + o_{2} + o_{1}·o_{2})·exp(η·u·v),  o_{1} = exp(a_{0} + a_{1}·u),  o_{2} "
                "= exp(b_{0} + b_{1}·v)",
                "formula",
            )
            yield Text(
                "The intercepts, the logarithms of the slopes and the interaction η have normal "
                "priors, η's cut off below."
            )
        else:
            yield Text("exp(a_{0} + a_{1}·u)", "formula")
            yield Text("The intercept and the logarithm of the slope have normal priors.")
        yield from self.likelihood()

    def choice(self) -> dict[str, str]:
        return super().choice() | phrases.reference_doses(
            self.grid, self.settings.references(self.grid)
        )

    def priors(self) -> Iterator[Block]:
        yield from super().priors()
        yield from self.tuned_priors()

    def symbols(self) -> dict[str, str]:
        first = {"agent1_intercept": "a₀", "agent1_log_slope": "ln a₁"}
        second = {"agent2_intercept": "b₀", "agent2_log_slope": "ln b₁"}
        both = {"interaction": "η", "interaction_above": "η is above"}
        return first | second | both if self.grid.agent2 else first

    def concerns(self) -> Iterator[str]:
        return phrases.far_references(self, self.settings.references(self.grid), 4)
