"""Joint TITE-BLRM in words."""

from collections.abc import Iterator

from jtite_jax.blocks import Block, Text
from jtite_jax.methods.blrm.curve import build_curves
from jtite_jax.methods.description import PAPER, TUNED_PRIORS, LinkedDescription
from jtite_jax.models.curves import Curve
from jtite_jax.study.methods.blrm import Blrm


class Described(LinkedDescription[Blrm]):
    title = "Joint TITE-BLRM"
    references = (PAPER,)

    def curves(self) -> tuple[Curve, ...]:
        return build_curves(self.settings, self.grid)

    def model(self) -> Iterator[Text]:
        first, second = self.settings.references(self.grid)
        yield Text(
            f"Let u be the dose of {self.grid.agent1.name} divided by {first:g}, and v that of "
            f"{self.grid.agent2.name} divided by {second:g}. The odds of an endpoint's probability π are"
        )
        yield Text(
            "(o_{1} + o_{2} + o_{1}·o_{2})·exp(η·u·v),  o_{1} = exp(a_{0} + a_{1}·u),  o_{2} "
            "= exp(b_{0} + b_{1}·v)",
            "formula",
        )
        yield Text(
            "The intercepts, the logarithms of the slopes and the interaction η have normal "
            "priors, η's cut off below."
        )
        yield from self.likelihood()

    def choice(self) -> dict[str, str]:
        references = " and ".join(f"{dose:g}" for dose in self.settings.references(self.grid))
        return super().choice() | {"Reference doses": references}

    def priors(self) -> Iterator[Block]:
        yield from super().priors()
        yield Text(TUNED_PRIORS)

    def concerns(self) -> Iterator[str]:
        return self.far_references(self.settings.references(self.grid), 4)
