"""Break each safeguard, caution and step of `decide` in turn, and see that a test fails.

A break is a replacement in one module's text as it is imported; no file is changed.
"""

import argparse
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
CAUTIONS, HISTORY = "tests/meeting/test_cautions.py", "tests/meeting/test_history.py"
_ODDITIES = (
    "_own_days",
    "_lone_start",
    "_cohort_order",
    "_current_dose",
    "_twins",
    "_baseline_scans",
)
_COMPILED = ("trial/", "patients/")  # a stored program would hide a break in these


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
    lines = (ROOT / "jtite_jax/trial/steps.py").read_text("utf-8").splitlines()
    names = [line.split('"')[1] for line in lines if line.endswith(": Step(")]
    old = "applies, its_dose = steps[name]"
    return [
        Break("trial/decide", old, f"{old} if name != '{name}' else (False, NONE)", RULES)
        for name in names
    ]


BREAKS = [
    *_steps(),
    *_each(
        "trial/safeguards",
        RULES,
        {
            "protocol.late_excluding_dlts": "protocol.excluding_dlts",
            "[counts.assessed]": "[counts.treated]",
            "rules.at_or_above(protocol, fails)": "fails",
            "late_dlts & toxic": "late_dlts & toxic & False",
            "at_limit(counts.dlts, counts.assessed": "at_limit(counts.dlts, counts.treated",
            "toxic = is_current &": "toxic = False & is_current &",
            "toxic |= at_limit": "toxic |= False & at_limit",
            "(counts.assessed == 0) &": "False &",
            "(counts.assessed == 0)": "(counts.treated == 0)",
            "2 * counts.dlts < counts.assessed": "2 * counts.dlts <= counts.assessed",
            " & ~is_suspect": "",
            " & ~out": "",
            " | rules.at_or_below(protocol, begun)": "",
            "coherence & ~supported": "coherence & ~supported & False",
            "(counts.assessed < protocol": "(counts.treated < protocol",
        },
    ),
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
        "trial/decide",
        RULES,
        {
            "assessment.selectable & ~too_few": "assessment.selectable",
            "sufficient_patients) & ~too_few": "sufficient_patients)",
            "~too_few & ~too_early": "~too_few",
            "~too_early | (settled == NONE)": "~too_early",
            " & ~waived": "",
            " | rules.too_few_to_select(protocol, now.counts)": "",
            "safe & active & ~now.barriers.to_treatment": "eligible",
        },
    ),
    Break("trial/situation", " | self.too_steep", "", RULES),
    Break("trial/rules", "counts.assessed > 0, counts", "counts.treated > 0, counts", RULES),
    Break("trial/situation", "=nobody_evaluable & rules.above", "=False & rules.above", RULES),
    *_silenced(
        "meeting/cautions",
        CAUTIONS,
        "meeting.roster.cautions",
        "oddities.silence(meeting.roster)",
        "_responses_left_out(meeting)",
        "_safeguards_off(meeting)",
        "_not_safe(meeting, dose)",
        "_observed_toxicity(meeting, dose)",
    ),
    *_each(
        "meeting/cautions",
        CAUTIONS,
        {
            " | has_history": "",
            "(counts.dlts >= 2) &": "",
            "ALARM = 0.8": "ALARM = 0.85",
            "counts.dlts, counts.assessed)": "counts.dlts, counts.treated)",
            "& grid.at_least[:, dose])[::-1]": "& (np.arange(grid.size) == dose))",
            "(decision.dose != NONE) & alarming": "False & alarming",
            "(decision.action == TREAT) & fails": "False & fails",
            "if _nobody_evaluable(meeting.ruling.verdict)": "if False",
            ":= meeting.dose_at_stake": ":= int(meeting.ruling.verdict.decision.dose)",
            "if backfill != meeting.backfill_dose": "if False",
        },
    ),
    Break("meeting/cautions", "if past.overrun", "if False", HISTORY),
    Break("meeting/cautions", "if overrules(", "if False and overrules(", HISTORY),
    Break("meeting/history", "due + [moment for", "due or [moment for", HISTORY),
    *_each(
        "meeting/ahead",
        HISTORY,
        {
            "if closing.any()": "if False",
            "if (stopped := np.isfinite(stops)).any()": "if False",
            "closing[rows[first]] = verdicts.closing[first]": "pass",
            "{nodes.cautions[row]} earlier_stop": "{nodes.cautions[row]}",
        },
    ),
    Break("meeting/replay", "if examiner.may_differ", "if False", HISTORY),
    Break("meeting/replay", "np.logical_or.accumulate", "np.asarray", HISTORY),
    *_each(
        "meeting/meeting",
        HISTORY,
        {
            "ending is not None and bool(was_final or not stands)": "False",
            "ending if ending and stands else self.today": "self.today",
            "and not self.refutes_the_stop(self.plan)": "",
            "[*log, answer]": "log",
        },
    ),
    *_each(
        "listing/account",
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
        "listing/doubts",
        ACCOUNT,
        {
            "if column not in skipped and": "if False and",
            "if sheet.fault and": "if False and",
            "if found.zero_days": "if False",
            "if what := headers.suggests_otherwise": "if what := '' and headers.suggests_otherwise",
        },
    ),
    *(
        Break("listing/oddities", "in checks if", f"in set(checks) - {{{check}}} if", ACCOUNT)
        for check in _ODDITIES
    ),
]


def run_broken(own: Break, scratch: str) -> int:
    source, unbroken = own.source(), SourceFileLoader.get_code

    def get_code(loader: SourceFileLoader, name: str) -> CodeType | None:
        if Path(loader.path) == own.path:
            return compile(source, loader.path, "exec")
        return unbroken(loader, name)

    SourceFileLoader.get_code = get_code
    fresh = ["-o", f"cache_dir={scratch}"] if own.module.startswith(_COMPILED) else []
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
