"""A design's rules in words. `check`, the app, the protocol and its chart all take them from here."""

from collections.abc import Iterable, Iterator
from itertools import groupby

from jtite_jax.blocks import Block, Table
from jtite_jax.report.merged_paths import ranges
from jtite_jax.study.study import planned_patients
from jtite_jax.trial.rule import Described, Exclusion, Limit, Rule, Safeguard
from jtite_jax.trial.rules import RULES, SAFEGUARDS, STEPS
from jtite_jax.trial.rules.hard_safety import excluding_dlts

_MOST_TABLED = 30  # patients
HANDOVER = "A stop that selects a dose ends only the escalation, and the randomised stage follows."


def clauses(design: Described, rules: Iterable[Rule]) -> dict[str, str]:
    """Of those that the design uses, by their labels."""
    used = (rule for rule in rules if rule.is_used(design))
    return {label: text for rule in used for label, text in rule.clauses(design).items()}


def step_numbers(design: Described) -> dict[str, int]:
    """By their names, of the steps that its trials can come to."""
    used = (
        step.name
        for step in STEPS
        if step.is_stated(design) and (design.escalates or step.when_randomising)
    )
    return {name: number for number, name in enumerate(used, 1)}


def steps_in_words(design: Described, randomised: bool = False) -> dict[str, tuple[str, str]]:
    """Of one stage, by each step's name: its question, and what follows a yes."""
    numbers = step_numbers(design)
    steps = [step for step in STEPS if step.name in numbers and step.when_randomising == randomised]
    its_own = {step.name: numbers[step.name] for step in steps}
    return {step.name: step.words(design, its_own) for step in steps}


def step_sentences(design: Described, randomised: bool = False) -> dict[str, str]:
    sentences, numbers = {}, step_numbers(design)
    for name, (question, answer) in steps_in_words(design, randomised).items():
        lead = f"{question} If so," if question else "Otherwise,"
        sentences[f"Step {numbers[name]}"] = f"{lead} {answer[0].lower()}{answer[1:]}"
    return sentences


def _prose(sentences: dict[str, str]) -> str:
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in sentences.values())


def rule_blocks(design: Described, plainly: bool = False) -> Iterator[Block]:
    """`plainly` is for a reader who does not know the study's keys."""
    if design.escalates:
        yield from _of_the_escalation(design, plainly)
    if design.study.optimisation:
        rules = stage_clauses(design) | step_sentences(design, randomised=True)
        yield Table(["Randomised stage", ""], list(rules.items()), labels=2)


def stage_clauses(design: Described) -> dict[str, str]:
    """With no escalation, the limits and criteria that it would borrow come with them."""
    rules: list[Rule] = [rule for rule in RULES if not rule.in_escalation]
    if not design.escalates:
        kind = Exclusion if design.final_rule == "design" else Limit
        rules += [
            r for r in RULES if isinstance(r, kind) and r.in_escalation and r.when_randomising
        ]
    return clauses(design, rules)


def _of_the_escalation(design: Described, plainly: bool) -> Iterator[Block]:
    others = [rule for rule in RULES if rule.in_escalation and not isinstance(rule, Safeguard)]
    off = {rule.title: "off" for rule in others if rule.title and not rule.is_used(design)}
    yield Table(
        ["Rule", ""], list((clauses(design, others) | design.choice() | off).items()), labels=2
    )
    guards = [
        [
            rule.title if plainly else name,
            "on" if rule.is_used(design) else "off",
            _prose(rule.clauses(design)),
        ]
        for name, rule in SAFEGUARDS.items()
    ]
    assessed = (
        "Shares of DLTs are among the assessed: the patients who have had a DLT, or the whole of "
        f"{design.awaited}."
    )
    yield Table(["Safeguard", "", ""], guards, labels=3, footer=assessed)
    footer = "The first step whose answer is yes settles a decision."
    footer += f" {HANDOVER}" * bool(design.study.optimisation)
    yield Table(["Decision", ""], list(step_sentences(design).items()), labels=2, footer=footer)


def hard_safety_tables(design: Described) -> Iterator[Table]:
    """For every number of patients, as cohorts are not always whole."""
    rules, trial = design.rules, design.study.trial
    most = trial.tabled_sizes[-1] if design.escalates else 0
    if stage := design.study.optimisation:
        most = max(most, min(stage.patients + trial.max_patients, _MOST_TABLED))
    tests = {
        label: [str(dlts) if dlts <= n else "–" for n, dlts in enumerate(fails)]
        for label, is_on, fails in (
            ("DLTs in cycle 1", rules.hard_safety, excluding_dlts(rules, most)),
            ("DLTs in the window", rules.guards("late_dlts"), excluding_dlts(rules, most, True)),
        )
        if is_on
    }
    if not tests:
        return
    alike = groupby(range(1, most + 1), lambda n: [row[n] for row in tests.values()])
    columns = [list(sizes) for _, sizes in alike]
    yield Table(
        ["Assessed patients", *map(ranges, columns)],
        [[label, *(row[sizes[0]] for sizes in columns)] for label, row in tests.items()],
        "So many DLTs put a dose out, with all above it",
        footer="The same test holds for more patients." * (most < planned_patients(design.study)),
    )
