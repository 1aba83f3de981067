"""The steps of `decide` that a study can come to, in their order and with its numbers."""

from jtite_jax.blocks import counted
from jtite_jax.fields import dose_name
from jtite_jax.methods import describe
from jtite_jax.methods.description import Description
from jtite_jax.report.rules import assessed_to_select, stopping_tests
from jtite_jax.study.study import Study
from jtite_jax.trial.steps import STEPS


def step_numbers(study: Study, name: str) -> dict[str, int]:
    described = describe(study, name)
    rules = described.rules
    has = {
        "hard_safety": rules.hard_safety,
        "waits": described.settings.waits,
        "lowest_unsafe": rules.stop_lowest_unsafe,
        "highest_too_safe": rules.stop_highest_too_safe,
        "early_end": bool(described.endings()),
        "sufficient_information": rules.sufficient_patients < study.trial.max_patients,
        "start_up": rules.start_up,
        "safety_alone": rules.futility_after_patients > 0 and "Active" in described.criteria(),
    }
    used = [key for key, step in STEPS.items() if step.needs is None or has[step.needs]]
    return {key: number for number, key in enumerate(used, 1)}


def steps_in_words(study: Study, name: str) -> dict[str, tuple[str, str]]:
    """By step: its question, and what follows a yes."""
    described, trial, numbers = describe(study, name), study.trial, step_numbers(study, name)
    rules, closed = described.rules, f"step {numbers['final_follow_up']} has closed enrolment"
    below = rules.futility_after_patients
    if_small = f" (which it is before {below} patients)" * (below <= trial.max_patients)
    waived = f", even with the need to be active waived{if_small}"
    after = ", after the start-up," if rules.start_up else ""
    later = range(numbers.get("sufficient_information", 0) + 1, len(numbers) + 1)
    assessed = assessed_to_select(study, name)
    grows = trial.largest_cohort > trial.cohort_size
    terms = stopping_tests(study, name) | {
        "start": dose_name(study.grid.starting_dose),
        "outside_backfill": " outside backfill" * rules.backfill,
        "while_it_grows": "; a patient who comes may join a cohort that can still grow" * grows,
        "not_closed": f"Unless {closed}",
        "interim": f"Unless {'the start-up goes on, or ' * rules.start_up}{closed}",
        "on_safety_alone": waived * ("safety_alone" in numbers),
        "endings": ", or ".join(
            [
                f"at {trial.max_patients} patients",
                *(f"when{after} {own}" for own in described.endings()),
            ]
        ),
        "max_patients": trial.max_patients,
        "later_steps": f"steps {later[0]} to {later[-1]}" if later[1:] else f"step {later[0]}",
        "sufficient_patients": rules.sufficient_patients,
        "so_many_assessed": f", {assessed} or more of them assessed," * bool(assessed),
        "and_in_the_trial": _fewest_patients(described),
        "if_active": " if it is active, and else no dose" * described.selects_only_active,
        "best": described.best,
    }
    return {
        key: (STEPS[key].question.format(**terms), STEPS[key].answer.format(**terms))
        for key in numbers
    }


def _fewest_patients(described: Description) -> str:
    """What else a stop for enough patients at a dose needs."""
    if not (patients := described.rules.min_patients):
        return ""
    text = f", and at least {counted(patients, 'patient')} in the trial"
    if waiver := described.waiver():
        return (
            f"{text} (waived if {'the start-up is over and ' * described.rules.start_up}{waiver})"
        )
    return text + " (waived if that dose is not active)" * described.selects_only_active
