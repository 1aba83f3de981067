"""`sweep`: a study with each combination of some keys' values."""

from collections.abc import Iterable, Mapping
from math import prod
from typing import Any

from jtite_jax.api import running, settings_run
from jtite_jax.api.running import Extent
from jtite_jax.api.settings_run import Folder
from jtite_jax.errors import InputError
from jtite_jax.methods.priors import require_activity
from jtite_jax.progress import Watcher
from jtite_jax.results.scoring import shared_scales
from jtite_jax.results.sweep import SweepResults
from jtite_jax.results.targets import checked_target
from jtite_jax.runtime.session import Session
from jtite_jax.study.study import StudySource, load_study
from jtite_jax.study.sweeps import Setting, settings_of, values_of


def sweep(
    study: StudySource,
    vary: Mapping[str, Iterable[Any]],
    designs: Iterable[str] | None = None,
    scenarios: Iterable[str] | None = None,
    trials: int = 1000,
    seed: int = 0,
    sampler: str = "auto",
    out: Folder = None,
    *,
    target: Mapping[str, float] | None = None,
    device: str = "auto",
    scheduler: Any = None,
    progress: Watcher = False,
) -> SweepResults:
    """Simulate a study with each combination of some keys' values, all on the same patients.

    The arguments not named here are those of `simulate`. `out` also gets the report.

    Args:
        vary: Dotted keys of the study and their values, such as `{"trial.max_patients": [24, 36]}`.
        target: Such as `{"good": 60, "unsafe": 10}`, for `smallest`. `good` is a floor; `unsafe`,
            `abandoned` and `false_go`, all in %, and mean `patients` and `months` are ceilings.
    """
    values, bounds = values_of(vary), checked_target({} if target is None else target)
    study = load_study(study)
    count = prod(map(len, values.values()))
    extent = settings_run.scope_of(study, count, designs, scenarios, trials)
    settings = settings_of(study, values)
    for setting in settings:
        require_activity(setting.study, extent.designs, extent.scenarios)
    _require_scenarios_for(bounds, settings, extent)
    what = {"kind": "sweep", "study": running.simulated_tables(study), "keys": sorted(values)}
    if stored := settings_run.earlier(out, what, seed, sampler, extent, settings, target=bounds):
        return stored
    with Session(seed, sampler, device, scheduler, progress) as session:
        run, groups = settings_run.begin(session, study, what, out, extent, settings)
        done = running.carried_out(session, groups, "Sweeping")
        each = [running.results_of(group, run, extent) for group in done]
        record = settings_run.record_of(run, extent, each) | {"target": bounds}
        results = SweepResults(study, record, each)
        settings_run.finish(session, results)
    return results


def _require_scenarios_for(
    target: dict[str, float], settings: list[Setting], extent: Extent
) -> None:
    """A target that no scenario can show is refused before the work, and not after."""
    viable = {
        scale.viable
        for setting in (settings if target else ())
        for scale in shared_scales(setting.study, extent.designs, extent.scenarios).values()
    }
    for name, needs in (("good", True), ("unsafe", True), ("abandoned", True), ("false_go", False)):
        if name in target and needs not in viable:
            kind = "some" if needs else "no"
            raise InputError(f"target: {name} needs a scenario in which {kind} dose is acceptable")
