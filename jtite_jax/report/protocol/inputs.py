"""What a protocol is written from, and what its parts share."""

import hashlib
import json
from collections.abc import Iterator
from datetime import date
from enum import Enum

import pandas as pd

from jtite_jax.blocks import Heading, Text
from jtite_jax.methods import checksum_of, describe
from jtite_jax.methods.priors import study_concerns
from jtite_jax.results import diagnostics
from jtite_jax.results.one_design import simulation_of, stress_of, sweep_of
from jtite_jax.results.results import Results
from jtite_jax.results.stress import StressResults
from jtite_jax.results.sweep import SweepResults
from jtite_jax.results.tables import SPLIT_COLUMNS, common_scale, prefix_of
from jtite_jax.results.targets import SIZES
from jtite_jax.study.differences import is_within, simulated_settings

MOST_SCENARIOS = 50


class Section(Enum):
    """In their order."""

    TRIAL = "The trial"
    MODEL = "The model and its priors"
    RULES = "The rules"
    PATHWAYS = "Pathways and decision tables"
    CHARACTERISTICS = "Operating characteristics"
    EXAMPLES = "Example trials"
    SIZE = "Sample size"
    SENSITIVITY = "Sensitivity analysis"
    ANALYSIS = "Conduct and analysis"
    SOFTWARE = "Software"

    @property
    def number(self) -> int:
        return list(Section).index(self) + 1

    def __str__(self) -> str:
        return f"section {self.number}"

    def heading(self, new_page: bool = False) -> Heading:
        return Heading(f"{self.number}. {self.value}", new_page=new_page)


class ProtocolInputs:
    def __init__(
        self,
        results: Results,
        name: str,
        paths: pd.DataFrame | None,
        sweep: SweepResults | None,
        stress: StressResults | None,
    ) -> None:
        self.everyone, self.study, self.name, self.paths = results, results.study, name, paths
        # These three are of the trial's design alone, and on its own scale.
        self.results = simulation_of(results, name)
        self.sweep = sweep and sweep_of(sweep, name)
        self.stress = stress and stress_of(stress, name)
        self.sizes = [key for key in SIZES if sweep and key in sweep._keys]  # that it varied
        self.as_run = [run for run in (sweep, stress) if run]
        self.described = describe(self.study, name)
        self.rules, self.joint = self.described.rules, self.described.settings.joint
        # A toxicity-only design is scored on responses too, if its randomised stage selects by them.
        self.scored_jointly = common_scale(self.study, [name]) == "joint"
        prefix = prefix_of(common_scale(self.study, [name]))
        self.summary, self.means = (
            table.assign(
                **{n + e: table[prefix + n + e] for n in SPLIT_COLUMNS for e in ("", "_se")}
            )
            for table in (self.results.summary, self.results.means)
        )
        self.comparators = [other for other in results.run["designs"] if other != name]
        self.concerns = [
            *study_concerns(self.study, [name], results.run["scenarios"][:MOST_SCENARIOS]),
            *diagnostics.run_concerns(self.results.run, self.results.trials),
        ]

    @property
    def edition(self) -> str:
        """The version is a checksum, so two documents of one design have the same."""
        settings = simulated_settings(self.study, [self.name], [])
        deciding = {
            key: float(value) if isinstance(value, int) else value
            for key, value in settings.items()
            if not is_within(key, ("accrual", "event_times"))
        }
        if checksum := checksum_of(self.study, self.name):
            deciding["code"] = checksum
        text = json.dumps([deciding, self.study.listing.late_days], sort_keys=True)
        today = date.today()
        version = hashlib.sha256(text.encode()).hexdigest()[:8]
        return f"Design version {version}, {today.day} {today:%B %Y}"


def gap(what: str) -> Text:
    return Text(f"[To be completed: {what}.]", "gap")


def rule_items(rules: dict[str, str]) -> Iterator[Text]:
    return (Text(f"{label}: {text}.", "rule") for label, text in rules.items())
