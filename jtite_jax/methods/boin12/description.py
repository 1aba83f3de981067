"""TITE-BOIN12 in words, and its table of ranks."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betainc, betaincc

from jtite_jax.blocks import Block, Table, Tables, Text
from jtite_jax.methods import phrases
from jtite_jax.methods.description import Description
from jtite_jax.methods.references import PAPER
from jtite_jax.study.methods.boin12 import Boin12
from jtite_jax.trial.rules.hard_safety import excluding_dlts

_MOST_TABLED = 12  # patients at a dose


class Described(Description[Boin12]):
    title = "TITE-BOIN12"
    credit = f"as given by {PAPER.short}"
    validation = (
        "This design's simulated trials are tested, one by one, against a second implementation, "
        "and its ranks of desirability against the published table."
    )
    estimator = "observed"
    unselectable = "untried or above the toxicity limit"
    selects_only_tried = selects_only_active = True
    best = "the highest desirability"
    selected_by = "utility", "desirability"

    @property
    def benchmark(self) -> float:
        return self.settings.benchmark(self.rules.toxicity_limit, self.rules.activity_limit)

    def passes_after_one_dlt(self, patients: int) -> np.ndarray:
        """An untried dose is exempt, and the observed rate says in which direction it may go."""
        lower, upper = self.settings.boundaries(self.rules)
        height = self.grid.steps[self.grid.index(self.grid.starting_dose)].sum(1)
        stays = (height == 0) & super().passes_after_one_dlt(patients) & (1 / patients < upper)
        return np.asarray((height < 0) | stays | (1 / patients <= lower))

    def model(self) -> Iterator[Text]:
        yield Text("Each dose is judged by its own n patients; no model links the doses.")
        yield phrases.weights(self)
        yield Text(
            "A dose's observed rate p is its events over the sum of its weights. A pending outcome counts as"
        )
        yield Text("p·(1 − w) / (1 − p·w)", "formula")
        yield Text(
            "With x the sum of the patients' scores divided by 100, a dose's desirability is"
        )
        yield Text(f"P(Beta(1 + x, 1 + n − x) > {self.benchmark:.3g})", "formula")

    def criteria(self) -> dict[str, str]:
        return {key: f"{text}, or untried" for key, text in super().criteria().items()}

    def moves(self) -> dict[str, str]:
        lower, upper = self.settings.boundaries(self.rules)
        agent, trades = " in one agent", ", or one up in one agent and one down in the other"
        text = (
            f"the next dose may be one level down{agent * self.has_two_agents} from the current dose. If "
            f"the observed rate of DLTs there is below {upper:.4f}, it may also be the current dose. If "
            f"that rate is at most {lower:.4f}, it may also be one level up"
            f"{(agent + trades) * self.has_two_agents}"
        )
        if self.rules.guards("late_dlts") or self.rules.guards("coherence"):
            text += (
                ". If none of these is eligible, and a safeguard closes one below the current dose, it "
                "may be any tried dose below the current one"
            )
        return {"Direction": text}

    def choice(self) -> dict[str, str]:
        scores = self.settings.scores
        return {
            "Next dose": f"the eligible dose with {self.best}, P(utility > {self.benchmark:.3g})",
            "Scores": f"{scores.activity_only:g} for a response alone, {scores.both:g} for a response "
            f"and a DLT, {scores.neither:g} for neither, and {scores.toxicity_only:g} for a DLT alone",
            "Ties": "are broken at random",
        }

    def selection(self) -> dict[str, str]:
        return {
            "Selection": "the most desirable tried, eligible dose with an observed rate of DLTs up "
            f"to {self.rules.toxicity_limit:g}"
        }

    def priors(self) -> Iterator[Block]:
        yield Text(
            "Each dose's rates of DLT and of response have the uniform prior Beta(1, 1), worth 2 "
            "patients, which its own events update, with the pending ones counted in part."
        )

    def desirability(self, patients: int) -> np.ndarray:
        """[DLTs, responses] with complete follow-up; NaN where the dose is out."""
        rules, (dlts, responses) = self.rules, np.indices((patients + 1, patients + 1))
        rates = dlts / max(patients, 1), responses / max(patients, 1)
        score = patients * self.settings.scores.expected(*rates) / 100
        out = betainc(1 + dlts, 1 + patients - dlts, rules.toxicity_limit) <= rules.safety_threshold
        out |= (
            betaincc(1 + responses, 1 + patients - responses, rules.activity_limit)
            <= rules.activity_threshold
        )
        out |= rules.hard_safety & (dlts >= excluding_dlts(rules, patients)[patients])
        return np.where(
            out & (patients > 0), np.nan, betaincc(1 + score, 1 + patients - score, self.benchmark)
        )

    def ranks(self) -> dict[int, np.ndarray]:
        """By patients, for up to three cohorts. Ties share their mean rank, rounded down; 0 is out."""
        size, most = self.study.trial.cohort_size, min(_MOST_TABLED, self.study.trial.max_patients)
        values = {
            n: self.desirability(n).round(10) for n in range(0, min(3 * size, most) + 1, size)
        }
        ordered = np.sort(
            np.concatenate([ranked[np.isfinite(ranked)] for ranked in values.values()])
        )
        return {
            n: np.where(
                np.isfinite(ranked),
                (np.searchsorted(ordered, ranked) + np.searchsorted(ordered, ranked, "right") + 1)
                // 2,
                0,
            )
            for n, ranked in values.items()
        }

    def decision_tables(self) -> Iterator[Block]:
        ranks = self.ranks()
        untried = ranks.pop(0).item()
        if not ranks:
            yield Text(f"Desirability ranks are tabled for cohorts of up to {_MOST_TABLED}.")
            return
        yield Text(
            "With complete follow-up, the eligible dose of highest rank is the next. An untried "
            f"dose has rank {untried}. A dash, or a missing row, marks a dose that is not eligible."
        )
        yield Tables(
            [
                Table(
                    ["responses →\nDLTs ↓", *map(str, range(patients + 1))],
                    [
                        [str(dlts), *(str(r or "–") for r in row)]
                        for dlts, row in enumerate(ranked)
                        if row.any()
                    ],
                    f"Desirability ranks with {patients} patients",
                )
                for patients, ranked in ranks.items()
            ]
        )
