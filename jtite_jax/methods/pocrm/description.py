"""Joint TITE-POCRM in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jtite_jax.blocks import Block, Table, Text
from jtite_jax.fields import dose_name
from jtite_jax.methods.linked import VALIDATED_AS_IN_THE_PAPER, LinkedDescription
from jtite_jax.methods.pocrm.curve import build_curves
from jtite_jax.models.curves import rates_by_endpoint
from jtite_jax.study.methods.pocrm import Pocrm
from jtite_jax.study.orderings import ranks

_MOST_ORDERINGS = 50


class Described(LinkedDescription[Pocrm]):
    title = "Joint TITE-POCRM"
    validation = VALIDATED_AS_IN_THE_PAPER

    @property
    def _orderings_compete(self) -> bool:
        priors = self.settings.endpoints.values()
        return self.has_two_agents or any(
            len(self.settings.orderings_of(prior, self.grid)) > 1 for prior in priors
        )

    def model(self) -> Iterator[Text]:
        joint = self.settings.joint
        rate = f"the probability π of {'each endpoint' if joint else 'a DLT'} follows"
        if self._orderings_compete:
            use = (
                "The orderings are averaged by their probabilities"
                if self.settings.average_orderings
                else "The most probable ordering is taken"
            )
            yield Text(
                f"It is not known in advance which of two doses is the more toxic"
                f"{', or the more active,' * joint} when each is higher in one agent. So several "
                "complete orderings of the doses compete. Under an ordering, a dose takes the value "
                "x of the skeleton at its rank, and the ordering is scored by"
            )
            yield Text("π = x^{exp(α)}", "formula")
            yield Text(
                f"with a normal prior for α about 0{', for each endpoint alone' * joint}. {use}. "
                f"Then {rate}"
            )
        else:
            yield Text(f"A dose takes the value x of the skeleton at its rank, and {rate}")
        yield Text("logit π = β_{0} + β_{1}·x", "formula")
        yield Text("with normal priors for the intercept and for the logarithm of the slope.")
        yield from self.likelihood()

    def symbols(self) -> dict[str, str]:
        symbols = {"intercept": "β₀", "log_slope": "ln β₁"}
        return symbols | {"power_sd": "sd of α"} if self._orderings_compete else symbols

    def prior_rates(self) -> dict[str, np.ndarray]:
        """Under the ordering that the design starts with."""
        rates = rates_by_endpoint(build_curves(self.settings, self.grid))
        for endpoint, prior in self.settings.endpoints.items():
            rank = ranks(self.grid, self.settings.orderings_of(prior, self.grid))
            rates[endpoint] = rates[endpoint][rank[np.argmax(prior.ordering_masses or [1])]]
        return rates

    def priors(self) -> Iterator[Block]:
        yield from super().priors()
        yield from self.tuned_priors()
        lists: dict[tuple[tuple[str, ...], ...], list[str]] = {}
        for endpoint, prior in self.settings.endpoints.items():
            values = " ".join(f"{value:.3f}" for value in prior.skeleton_values(self.grid.size))
            yield Text(f"Skeleton for {endpoint}: {values}")
            orderings = self.settings.orderings_of(prior, self.grid)
            masses = prior.ordering_masses or [1] * len(orderings)
            rows: tuple[tuple[str, ...], ...] = tuple(
                (str(n), " ".join(map(dose_name, ordering)), f"{mass / sum(masses):.3f}")
                for n, (ordering, mass) in enumerate(zip(orderings, masses, strict=True), 1)
            )
            lists.setdefault(rows, []).append(endpoint)
        use = (
            "averaged by their probability"
            if self.settings.average_orderings
            else "the likeliest is used"
        )
        for rows, users in lists.items() if self._orderings_compete else ():
            more = len(rows) - _MOST_ORDERINGS
            footer = "The figures before any data are for the first ordering of highest prior mass."
            footer = (f"And {more} more. " if more > 0 else "") + footer
            title = f"Orderings for {' and '.join(users)}; {use}"
            yield Table(["", "from low to high", "prior"], rows[:_MOST_ORDERINGS], title, 2, footer)

    def findings(self, details: dict[str, Any]) -> Iterator[str]:
        for endpoint in self.settings.endpoints:
            leaders = sorted(
                enumerate(details[f"ordering_{endpoint}"], 1), key=lambda pair: -pair[1]
            )
            listed = ", ".join(
                f"no. {place} {probability:.3f}" for place, probability in leaders[:6]
            )
            yield f"Orderings of {endpoint}: {listed}."
