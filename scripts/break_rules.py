"""Break each safeguard, caution and step of `decide` in turn, and see that a test fails.

A break is a replacement in one module's text as it is imported; no file is changed.
"""

import argparse
import re
import subprocess
import sys
import tempfile
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import NamedTuple

import pytest

ROOT = Path(__file__).resolve().parent.parent
RULES, ACCOUNT = "tests/trial", "tests/listing"
GATE = "tests/meeting/test_gate.py"
CAUTIONS, HISTORY = "tests/meeting/test_cautions.py", "tests/meeting/test_history.py"
DOUBTS, STAGES = "tests/meeting/test_doubts.py", "tests/meeting/test_later_stages.py"
_SLIPS = (
    "_own_days",
    "_lone_start",
    "_cohort_order",
    "_current_dose",
    "_twins",
    "_baseline_scans",
)


class Break(NamedTuple):
    module: str
    old: str
    new: str
    tests: str

    @property
    def path(self) -> Path:
        return ROOT / "jtite_jax" / f"{self.module}.py"

    def source(self) -> str:
        text = self.path.read_text("utf-8")
        if text.count(self.old) != 1:
            sys.exit(f"{self.module} has '{self.old}' {text.count(self.old)} times, and not once")
        return text.replace(self.old, self.new)


def _each(module: str, tests: str, changes: dict[str, str]) -> list[Break]:
    return [Break(module, old, new, tests) for old, new in changes.items()]


def _silenced(module: str, tests: str, *calls: str) -> list[Break]:
    return _each(module, tests, {f"yield from {call}": "pass" for call in calls})


def _steps() -> list[Break]:
    # Read as text, since importing the package here would load it unbroken.
    text = (ROOT / "jtite_jax/trial/rules/__init__.py").read_text("utf-8")
    text = text.partition("# The steps")[2].partition("# The randomised stage")[0]
    steps = re.findall(r"\.([A-Z]\w+)\(\),", text)
    old = "rule.applies(choice)"
    return [
        Break(
            "trial/decide",
            old,
            f"{old} & (type(rule).__name__ != '{step}')",
            STAGES if "TopUp" in step else RULES,
        )
        for step in steps
    ]


BREAKS = [
    *_steps(),
    *_each(
        "trial/rules/going_forward",
        STAGES,
        {
            " & now.gate.may_compare": "",
            ' | ~numbers["and_lower"]': " | True",
            "selectable & now": "now",
        },
    ),
    *_each(
        "trial/rules/randomise",
        STAGES,
        {
            " * gate.may_treat": "",
            "state.stage.closed | is_out": "state.stage.closed",
            ' & (arms.finished >= numbers["futility_after"])': "",
            "return ~choice.now.gate.may_treat.any()": "return np.False_",
        },
    ),
    *_each(
        "trial/rules/final_dose",
        STAGES,
        {
            "lead > margin": "lead > 0",
            "return now.arms.dlts >=": "return now.arms.dlts - 99 >=",
            "return now.arms.responses <": "return now.arms.responses + 99 <",
            "return ~choice.now.follow_up_over": "return np.False_",
        },
    ),
    *_each(
        "trial/rules/top_up",
        STAGES,
        {" & (lacking <= left)": "", " & ~paused": "", "gate.may_treat & ": ""},
    ),
    *_each(
        "trial/rules/failed_dose",
        "tests/methods/test_three_plus_three.py",
        {
            "return bool(design.path)": "return False",
            " | (3 * dlts >= 6 + backfilled)": "",
            " & (patients.entry <= time[:, None])": "",
            " & ~facts.departed": "",
        },
    ),
    *_each(
        "trial/rules/path",
        "tests/methods/test_three_plus_three.py",
        {
            'return ~plan.numbers["on_path"]': 'return False & plan.numbers["on_path"]',
            " & ~passed)": " & False)",
            "above_a_dlt, 3,": "False, 3,",
        },
    ),
    *_each(
        "trial/rules/smaller_cohorts",
        "tests/methods/test_three_plus_three.py",
        {"return bool(design.path)": "return False"},
    ),
    Break(
        "patients/cohorts",
        " & ~departed",
        "",
        "tests/methods/test_three_plus_three.py",
    ),
    *_each(
        "trial/rules/late_dlts",
        RULES,
        {
            'numbers["late_excluding_dlts"]': 'numbers["excluding_dlts"]',
            "table[counts.assessed]": "table[counts.treated]",
            "plan.at_or_above(alone | pooled)": "alone | pooled",
            "(alone | pooled)": "(alone)",
            "table[plan.pooled(counts.assessed)]": "table[plan.pooled(counts.treated)]",
        },
    ),
    *_each(
        "trial/rules/highest_too_safe",
        RULES,
        {
            " & ~refuted(choice.plan, choice.now.counts)": "",
            "at_limit(counts.dlts, counts.assessed": "at_limit(counts.dlts, counts.treated",
            "counts.tried": "counts.treated.astype(bool)",
        },
    ),
    *_each(
        "trial/rules/coherence",
        RULES,
        {
            "toxic = plan.only": "toxic = False & plan.only",
            "toxic |= at_limit": "toxic |= False & at_limit",
            "(counts.regular_assessed == 0) &": "False &",
            "(counts.regular_assessed == 0)": "(counts.treated == 0)",
            "2 * counts.dlts < counts": "2 * counts.dlts <= counts",
            "at_or_below(facts.reached)": "at_or_below(facts.counts.tried)",
            " & ~suspect_doses(plan, counts)": "",
            " & ~out": "",
            "no_higher | ": "",
            "counts.tried & ~at_limit": "counts.tried | False & at_limit",
            " | tolerated": "",
            "return pooled | suspect": "return suspect",
            "return ~(no_higher": "return False & ~(no_higher",
        },
    ),
    *_each(
        "trial/situation",
        RULES,
        {
            "newest, ~opening.may_treat[patients.dose], state.departed": "newest, False, state.departed",
            "[patients.dose], state.departed)": "[patients.dose], False)",
            " & step_by_step(plan, counts.tried)": "",
            "given[1] & ": "",
            "seen < plan.cohort_size": "seen < 1",
            "state, in_doubt)": "state, departed)",
            "max()) & ~aside": "max())",
            " & (members.any() | ~facts.forbidden.any())": "",
        },
    ),
    Break("trial/situation", " & ~(members & departed).any()", "", GATE),
    Break("trial/rules/coherence", "(start & facts.reached)", "facts.reached", RULES),
    Break("trial/counts", " & (has_dlt | ~is_aside)", "", RULES),
    Break("trial/rules/departure", "facts.forbidden &", "False & facts.forbidden &", RULES),
    Break("trial/rules/departure", "plan.is_open & ", "", RULES),
    Break("trial/rules/backfill", "gate.may_backfill", "gate.may_treat", GATE),
    Break("trial/rules/candidates", "return suspect_doses", "return False & suspect_doses", GATE),
    Break("methods/boin12/design", "return is_stuck &", "return False &", GATE),
    Break("methods/boin12/design", ' | barriers["unsupported"]', "", GATE),
    *_each(
        "meeting/departures",
        GATE,
        {
            "departed |= now.departed": "pass",
            "= not (allowed": "= False and not (allowed",
            "if is_backfill else": "if False else",
            " or today.decision.may_join": "",
            "if labels and": "if False and",
            "elif today.situation": "elif False and today.situation",
            "if fell_due or": "if True or",
            "fell_due or ": "",
            "= is_earlier and": "= False and",
            " | today.situation.departed": "",
            "step_by_step(plan, today.situation.counts.tried)": "today.situation.counts.tried",
        },
    ),
    Break("meeting/recorded", "if not times", "if True", GATE),
    *_each(
        "patients/cohorts",
        RULES,
        {
            "paused = self.pause_cohort": "paused = False",
            "suspect(cohort.dlts, cohort.assessed": "suspect(cohort.dlts, cohort.size",
            "cohort.size - cohort.leavers": "cohort.size",
            "dlts.any(), self.size": "True, self.size",
            "(size == self.size) & ": "",
            " & (cohort.assessed < size)": "",
            "xp.minimum(size - staying, spare)": "0",
            "(dlts >= 2) &": "(dlts >= 1) &",
            "patients.entry + 1 > opened": "followed_until(patients, 1) > opened",
        },
    ),
    *_each(
        "trial/rules/selection_patients",
        RULES,
        {
            "(counts.assessed < plan": "(counts.treated < plan",
            " | too_few(plan, now.counts)": "",
        },
    ),
    *_each(
        "trial/rules/sufficient_patients",
        RULES,
        {' & ~choice.failed["selection_patients"]': "", " & ~early": "", " & ~is_futile": ""},
    ),
    *_each(
        "trial/decide",
        RULES,
        {
            "if rule.name not in waived": "if rule.name != 'selection_patients'",
            "rule.name not in waived]": "rule.name != 'min_patients']",
            "treatable = now.gate.may_treat": "treatable = now.gate.may_select",
        },
    ),
    Break("trial/rules/min_patients", " & ~waived", "", RULES),
    Break("trial/rules/max_increase", "return ~within", "return False & within", RULES),
    Break("trial/rules/max_increase", "regular_assessed > 0", "treated > 0", RULES),
    Break("trial/rules/nobody_evaluable", "facts.latest.all_left &", "False &", RULES),
    *_silenced(
        "meeting/cautions",
        CAUTIONS,
        "findings.cautions(roster, bool(meeting.decision.action in (TREAT, RANDOMISE)))",
        "_responses_left_out(meeting)",
        "_safeguards_off(meeting)",
        "_not_safe(meeting, dose)",
        "_observed_toxicity(meeting)",
    ),
    *_each(
        "meeting/cautions",
        CAUTIONS,
        {
            " | has_history": "",
            "(dlts >= 2) &": "",
            "ALARM = 0.8": "ALARM = 0.85",
            "= counts.dlts, counts.assessed, grounds": "= counts.dlts, counts.treated, grounds",
            "doses[::-1].tolist()": "doses[doses == dose].tolist()",
            "(decision.dose != NONE) & alarming": "False & alarming",
            "(decision.action == TREAT) & fails": "False & fails",
            "if _nobody_evaluable(meeting.answer)": "if False",
            "if backfill_dose != meeting.backfill_dose": "if False",
        },
    ),
    Break("meeting/cautions", "if not len(doses)", "if False", GATE),
    Break("meeting/meeting", "self.join_dose,\n            self.backfill_dose,", "", CAUTIONS),
    Break("meeting/cautions", "if overrun := meeting.past.overrun", "if overrun := None", HISTORY),
    Break("meeting/cautions", "if overrules(", "if False and overrules(", HISTORY),
    Break("meeting/history", "due + [moment for", "due or [moment for", HISTORY),
    *_each(
        "meeting/ahead",
        HISTORY,
        {
            "if closing.any()": "if False",
            "if (stopped := np.isfinite(stops)).any()": "if False",
            "closing[rows[first]] = decisions.closing[first]": "pass",
            "{nodes.cautions[row]} earlier_stop": "{nodes.cautions[row]}",
        },
    ),
    Break("meeting/replay", "if decider.may_differ", "if False", HISTORY),
    Break("meeting/replay", 'excluded = now.gate.barriers["hard_safety"]', "pass", HISTORY),
    *_each(
        "meeting/meeting",
        HISTORY,
        {
            "ending is not None and bool(was_final or not stands)": "False",
            "ending if ending and stands else today": "today",
            " and not is_refuted(ending, plan, state)": "",
            "[*log, answer]": "log",
        },
    ),
    *_each(
        "listing/checks/left_out",
        ACCOUNT,
        {
            "if dlts := named": "if dlts := '' and named",
            "records and records[0].start > listing.as_of": "False",
            "if r.start > until": "if False",
            "later - {patient}": "later",
            "in listing.strays": "in ()",
        },
    ),
    *_each(
        "listing/read",
        ACCOUNT,
        {
            "*unread(search, heard, with_dlts),": "",
            "*unused_columns(search, with_dlts),": "",
            "*read.cautions,": "",
        },
    ),
    *_each(
        "listing/read",
        DOUBTS,
        {
            "*mapping.doubts, *read.doubts": "*read.doubts",
            "*read.doubts, *disputes": "*disputes",
            "*disputes(heard, search)": "",
            "if len(together) > 1": "if False",
            "if reading.records is None]": "if False]",
        },
    ),
    Break("meeting/doubts", "None if ours == theirs else", "None if True else", DOUBTS),
    Break("meeting/doubts", "None if ours == theirs else", "None if False else", DOUBTS),
    Break("listing/checks/slips", "*[_silence] * treats", "", CAUTIONS),
    *(
        Break("listing/checks/slips", "(*checks, ", f"(*set(checks) - {{{check}}}, ", ACCOUNT)
        for check in _SLIPS
    ),
]


def run_broken(own: Break, scratch: str) -> int:
    source, unbroken = own.source(), SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
        if Path(loader.path) == own.path:
            return compile(source, loader.path, "exec")
        return unbroken(loader, name)

    SourceFileLoader.get_code = get_code
    # A stored program would hide the break from the tests that run the rules compiled.
    fresh = ["-o", f"cache_dir={scratch}"] if own.tests == RULES else []
    return pytest.main([own.tests, "-x", "-q", "-n0", "--tb=no", "-rf", *fresh])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of some breaks")
    parser.add_argument("--here", type=int, help=argparse.SUPPRESS)  # run one in this process
    options = parser.parse_args()
    if options.here is not None:
        with tempfile.TemporaryDirectory() as scratch:
            sys.exit(run_broken(BREAKS[options.here], scratch))
    numbers, missed = options.only or range(len(BREAKS)), 0
    for number in numbers:
        BREAKS[number].source()
    for number in numbers:
        command = [sys.executable, __file__, f"--here={number}"]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
        failed = [line.split()[1] for line in done.stdout.splitlines() if line.startswith("FAILED")]
        missed += not failed
        own = BREAKS[number]
        print(f"{number} {own.module}: {own.new or own.old}: {failed or 'MISSED'}", flush=True)
    print(f"{len(numbers) - missed} of {len(numbers)} breaks failed a test")
    sys.exit(int(missed > 0))


if __name__ == "__main__":
    main()
