"""A design's rules in words, by their labels. A rule that is off has none."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from jtite_jax.blocks import Block, Table, counted
from jtite_jax.fields import dose_name
from jtite_jax.methods import describe
from jtite_jax.methods.priors import too_steep_levels
from jtite_jax.report.merged_paths import ranges
from jtite_jax.study.hard_safety import excluding_dlts, tabled_sizes
from jtite_jax.study.labels import SAFEGUARD_LABELS
from jtite_jax.study.methods.base import UNLIMITED
from jtite_jax.study.settings import SAFEGUARDS, Rules
from jtite_jax.study.study import Study, rules_of

ASSESSED = (
    "Shares of DLTs are among the assessed: the patients who have had a DLT, or a whole "
    "first cycle."
)


def rule_blocks(study: Study, name: str, plainly: bool = False) -> Iterator[Block]:
    """`plainly` is for a reader who does not know the study's keys."""
    described = describe(study, name)
    off = dict.fromkeys(("Hard safety", "Start-up"), "off")
    rows = (
        described.criteria()
        | described.moves()
        | described.choice()
        | described.selection()
        | reach(study, name)
        | off
        | hard_safety(described.rules)
        | start_up(study, name)
        | backfill(described.rules)
        | _stopping(study, name)
    )
    yield Table(["Rule", ""], list(rows.items()), labels=2)
    guards = [
        [
            SAFEGUARD_LABELS[key] if plainly else key,
            "on" if described.rules.guards(key) else "off",
            text,
        ]
        for key, text in safeguards(study, name).items()
    ]
    yield Table(["Safeguard", "", ""], guards, labels=3, footer=ASSESSED)


def reach(study: Study, name: str) -> dict[str, str]:
    grid, rules = study.grid, rules_of(study, name)
    base = "some tried dose"
    if rules.escalation == "adjacent":
        base = "the current dose (for the selection, some tried dose)"
    if rules.escalation == "unlimited":
        text = "any dose, so levels may be skipped"
    elif min(grid.shape) == 1:
        text = f"at most one level higher than {base}"
    elif rules.escalation == "diagonal":
        text = f"compared with {base}, at most one level higher in each agent"
    else:
        text = f"compared with {base}, at most one level higher in one agent, and no higher in the other"
    given = [np.unique(own[grid.is_open]) for own in np.array(grid.doses).T]
    if rules.escalation != "unlimited" and any((np.diff(own) > 1).any() for own in given):
        text += "; a level that is wholly barred is stepped over"
    return {"In reach": text} | _largest_increase(study, rules)


def _largest_increase(study: Study, rules: Rules) -> dict[str, str]:
    if (given := rules.max_increase) is None:
        return {}
    agents = study.grid.agents
    shares = given if isinstance(given, tuple) else (given,) * len(agents)
    limits = " and ".join(
        f"{agent.name} at most {100 * share:g}%{' (doubling)' if share == 1 else ''}"
        for agent, share in zip(agents, shares, strict=True)
    )
    text = f"{limits} above its highest dose with an assessed patient"
    text += "; a step from dose 0 is free" * any(0 in agent.doses for agent in agents)
    never = too_steep_levels(study.grid, rules)
    return {"Largest increase": f"{text}. This makes unreachable: {never}" if never else text}


def _too_toxic(rules: Rules, rate: str) -> str:
    limit = rules.hard_safety_limit or rules.toxicity_limit
    return f"P({rate} > {limit:g}) > {rules.hard_safety_threshold:g} under a Beta(1, 1) prior"


def hard_safety(rules: Rules) -> dict[str, str]:
    text = (
        f"a dose with at least {counted(rules.hard_safety_min_patients, 'assessed patient')} and "
        f"{_too_toxic(rules, 'toxicity in cycle 1')} is out for good, with all above it"
    )
    return {"Hard safety": text} if rules.hard_safety else {}


def start_up(study: Study, name: str) -> dict[str, str]:
    grid, rules = study.grid, rules_of(study, name)
    path = grid.doses if rules.start_up_path is None else rules.start_up_path
    along = ", ".join(dose_name(dose) for dose in path if grid.is_open[grid.index(dose)])
    text = (
        f"until the trial's first DLT or response, the next allowed dose after the current one on the "
        f"path {along}; with none left, the current dose, or the lowest allowed if that is out"
    )
    return {"Start-up": text} if rules.start_up else {}


def backfill(rules: Rules) -> dict[str, str]:
    text = (
        "a patient who comes during a wait has the best dose below the current one that was "
        "eligible at the last decision, is still allowed, has shown a response and has fewer than "
        f"{counted(rules.backfill_max_patients, 'patient')}"
    )
    return {"Backfill": text} if rules.backfill else {}


def stopping_tests(study: Study, name: str) -> dict[str, str]:
    """What each of the two stopping rules asks, fit to follow "is"."""
    grid, rules = study.grid, rules_of(study, name)
    seen = "toxicity in cycle 1" if rules.stopping_fit == "first_cycle" else "toxicity"
    at = rules.stopping_limit or rules.toxicity_limit
    low, high = (" and ".join(grid.names(end)) for end in (grid.lowest, grid.highest))
    low, high = (f"each of {own}" if " " in own else own for own in (low, high))
    unsafe = f"tried, with P({seen} > {at:g}) > {rules.lowest_unsafe_threshold:g}"
    if grid.lowest.sum() > 1 and rules.hard_safety:
        unsafe = f"out by hard safety, or {unsafe}"
    too_safe = f"tried, with P({seen} < {at:g}) > {rules.highest_too_safe_threshold:g}"
    if rules.guards("late_dlts"):
        too_safe += f" and a share of DLTs below {100 * rules.toxicity_limit:g}%"
    return {"lowest_unsafe": f"{low} {unsafe}", "highest_too_safe": f"{high} {too_safe}"}


def _stopping(study: Study, name: str) -> dict[str, str]:
    described = describe(study, name)
    rules, endings = described.rules, described.endings()
    lowest, highest = (f"stop with {test}" for test in stopping_tests(study, name).values())
    enough = f"stop and select the next dose if it has {rules.sufficient_patients} patients"
    fallback = ""
    if patients := rules.futility_after_patients:
        fallback = (
            f"below {patients} patients, " if patients < UNLIMITED else ""
        ) + "try the toxicity criterion alone; then "
    return {
        "Lowest unsafe": lowest if rules.stop_lowest_unsafe else "off",
        "Highest too safe": highest if rules.stop_highest_too_safe else "off",
        "Enough information": enough if rules.sufficient_patients < UNLIMITED else "off",
        **({"Enrolment ends": f"when {', or '.join(endings)}"} if endings else {}),
        **minimums(study, name),
        "No eligible dose": (
            "wait until follow-up is finished; then " if study.designs[name].waits else ""
        )
        + fallback
        + "stop",
    }


def assessed_to_select(study: Study, name: str) -> int:
    rules = rules_of(study, name)
    return max(
        rules.selection_patients or 0, study.trial.cohort_size * rules.guards("select_tried")
    )


def minimums(study: Study, name: str) -> dict[str, str]:
    described, found = describe(study, name), {}
    if patients := assessed_to_select(study, name):
        found["Selected dose"] = f"needs at least {counted(patients, 'assessed patient')}"
    if fewest := described.rules.min_patients:
        unless = f", unless {waiver}" if (waiver := described.waiver()) else ""
        found["Fewest patients"] = (
            f"no early stop selects a dose before {counted(fewest, 'patient')}{unless}; stops for "
            "safety or futility are never delayed"
        )
    return found


def safeguards(study: Study, name: str) -> dict[str, str]:
    """By their keys, what each does when it is on."""
    rules = rules_of(study, name)
    limit = f"{rules.toxicity_limit * 100:g}%"
    texts = (
        f"a dose with {_too_toxic(rules, 'toxicity in the DLT window')} is out while that holds, with "
        "all above it. The test needs two DLTs, or "
        f"{counted(rules.hard_safety_min_patients, 'assessed patient')}",
        f"no dose above that of the latest cohort, or of one that ran beside it, if {limit} or more of "
        "that cohort had a DLT. A dose with nobody assessed is never above a suspect dose, which has "
        f"at least two DLTs and {limit} or more; and it is no higher than a tried dose, or in reach of "
        "one that is neither suspect nor out and where most have had no DLT",
        f"a cohort takes nobody more while two of its patients, and {limit} or more, have had a DLT",
        "a patient who leaves unevaluated frees a place in the cohort",
        f"only a dose with at least {counted(study.trial.cohort_size, 'assessed patient')} is selected",
    )
    return dict(zip(SAFEGUARDS, texts, strict=True))


def hard_safety_tables(study: Study, name: str) -> Iterator[Table]:
    """For every number of patients, as cohorts are not always whole."""
    rules, most = rules_of(study, name), tabled_sizes(study.trial)[-1]
    tests = {
        label: [str(own) if own <= n else "–" for n, own in enumerate(fails)]
        for label, is_on, fails in (
            ("DLTs in cycle 1", rules.hard_safety, excluding_dlts(rules, most)),
            ("DLTs in the window", rules.guards("late_dlts"), excluding_dlts(rules, most, True)),
        )
        if is_on
    }
    if not tests:
        return
    alike = groupby(range(1, most + 1), lambda n: [own[n] for own in tests.values()])
    columns = [list(sizes) for _, sizes in alike]
    yield Table(
        ["Assessed patients", *map(ranges, columns)],
        [[label, *(own[sizes[0]] for sizes in columns)] for label, own in tests.items()],
        "So many DLTs put a dose out, with all above it",
        footer="The same test holds for more patients." * (most < study.trial.max_patients),
    )
