"""A study's keys in plain words, for readers who never see its file."""

import re

from jtite_jax.trial.rules import SAFEGUARDS

LABELS = {
    "grid.agent1": "Drug 1",
    "grid.agent1.name": "Drug 1",
    "grid.agent1.unit": "Unit of drug 1",
    "grid.agent1.doses": "Doses of drug 1",
    "grid.agent2": "Drug 2",
    "grid.agent2.name": "Drug 2",
    "grid.agent2.unit": "Unit of drug 2",
    "grid.agent2.doses": "Doses of drug 2",
    "grid.start": "Starting dose",
    "grid.barred": "Barred doses",
    "trial.max_patients": "Most patients",
    "trial.cohort_size": "Cohort size",
    "trial.cohort_size_before_dlt": "Cohort size until the first DLT",
    "trial.max_cohort_size": "Largest cohort",
    "trial.cycle_days": "Days in a cycle",
    "trial.toxicity_cycles": "DLT window, in cycles",
    "trial.activity_cycles": "Response window, in cycles",
    "trial.activity_after_dlt": "Follow response after a DLT",
    "listing": "How the listing is read",
    "listing.late_days": "Days that a scan may be late",
    "accrual.pattern": "Patients arrive",
    "accrual.patients_per_month": "Patients a month",
    "accrual.patients_per_cycle": "Patients a cycle",
    "accrual.dropout": "Share who drop out",
    "rules.toxicity_limit": "Highest rate of DLTs",
    "rules.activity_limit": "Lowest rate of response",
    "rules.safety_threshold": "P(safe) must exceed",
    "rules.activity_threshold": "P(active) must exceed",
    "rules.escalation": "Step up",
    "rules.max_increase": "Largest increase",
    "rules.hard_safety": "Hard safety",
    "rules.hard_safety_threshold": "Hard safety's probability",
    "rules.backfill": "Backfill lower doses",
    "rules.backfill_max_patients": "Most patients at a backfilled dose",
    "rules.backfill_needs_response": "Backfill needs a response",
    "rules.backfill_to": "Backfill goes to",
    "rules.backfill_extra_patients": "Backfill patients beyond the most patients",
    "rules.sufficient_patients": "Patients at a dose that end the trial",
    "rules.selection_patients": "Fewest patients at the selected dose",
    "rules.min_patients": "Fewest patients before a selection",
    "rules.top_up_patients": "Further patients to top up that dose",
    "rules.safeguards": "Safeguards",
    "optimisation.patients": "Randomised patients at each dose",
    "optimisation.doses": "Doses that go forward",
    "optimisation.choose": "Beside the selected dose",
    "optimisation.count_earlier": "Earlier patients count",
    "optimisation.futility_after": "Patients before the test for futility",
    "optimisation.futility_threshold": "P(active) below which a dose closes",
    "optimisation.rule": "The final dose is",
    "optimisation.margin": "Lead that a higher dose needs",
}
# Of those methods that have them.
DESIGN_LABELS = {
    "go_threshold": "For a go, P(no acceptable dose) must be below",
    "overdose_threshold": "P(overdose) must be below",
    "target_threshold": "P(target) that waives the fewest patients",
    "target": "Target rate of DLTs",
    "early_stop_patients": "Patients at a dose that end enrolment, if it would stay",
    "pending": "Pending outcomes",
    "pool_backfill": "Pool conflicting doses, as BF-BOIN does",
    "path": "Path",
    "de_escalation": "Six patients below a failed dose",
}
SAFEGUARD_LABELS = {name: rule.title for name, rule in SAFEGUARDS.items()}
_TRUTHS = {"toxicity": "rates of DLT", "activity": "rates of response", "groups": "groups"}


def label(key: str) -> str:
    """A key that has no words of its own keeps its name."""
    table, _, rest = key.partition(".")
    name, _, last = rest.rpartition(".")
    if table == "scenarios" and last in _TRUTHS:
        return f"Scenario {name}, {_TRUTHS[last]}"
    if table == "designs" and last in DESIGN_LABELS:
        return f"Design {name}, {DESIGN_LABELS[last]}"
    return LABELS.get(key, key)


def _of_a_name(key: re.Match[str]) -> str:
    name = re.sub(r"\.(toxicity|activity)$", r", \1", key[2])
    return f"{key[1].capitalize()} {name}:"


def plainly(message: str) -> str:
    """With the keys in it that have words replaced by them."""

    def words(key: re.Match[str]) -> str:
        return f"“{LABELS[key[0]]}”" if key[0] in LABELS else key[0]

    message = re.sub(r"^(design|scenario)s\.([^:]*):", _of_a_name, message)
    return re.sub(r"(?<![\w.])[a-z]+(?:\.\w+)+", words, message)
