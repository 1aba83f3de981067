"""One design's part of a run, as if it had run alone, and so on its own scale."""

from typing import Any

from jtite_jax.results.results import Results, matching
from jtite_jax.results.stress import StressResults
from jtite_jax.results.sweep import SweepResults
from jtite_jax.results.targets import TARGETS
from jtite_jax.study.variations import VARIATION, variations


def _record(run: dict[str, Any], design: str) -> dict[str, Any]:
    return run | {"designs": [design], "diagnostics": {design: run["diagnostics"][design]}}


def simulation_of(results: Results, design: str) -> Results:
    trials = matching(results.trials, {"design": design})
    run = _record(results.run, design)
    return Results(results.study, run, trials, results._shares, results._patients)


def sweep_of(results: SweepResults, design: str) -> SweepResults:
    """Without the targets that no scenario shows on that scale."""
    run, each = _record(results.run, design), [simulation_of(one, design) for one in results._each]
    scores = SweepResults(results.study, run, each).scores
    shown = {name: bound for name, bound in run["target"].items() if scores[TARGETS[name]].count()}
    return SweepResults(results.study, run | {"target": shown}, each)


def stress_of(results: StressResults, design: str) -> StressResults:
    """Without the variations that apply only to other designs."""
    applying = {v.name for v in variations(results.study, [design]) if v.changes is not None}
    run = _record(results.run, design)
    kept = [n for n, s in enumerate(run["settings"]) if s["labels"][VARIATION] in applying]
    run["settings"] = [run["settings"][n] for n in kept]
    run["variations"] = [v for v in run["variations"] if v["name"] in applying]
    searched = [row for row in run["search"]["found"] if row[0] == design]
    run["search"] = run["search"] | {"found": searched}
    each = [simulation_of(results._each[n], design) for n in kept]
    return StressResults(results.study, run, each, results._again)
