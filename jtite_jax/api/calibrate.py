"""`calibrate`: it searches, saves and writes its report."""

from collections.abc import Iterable
from os import PathLike
from typing import Any

from jtite_jax.api.write import REPORT, write_report
from jtite_jax.calibration.results import OUTPUTS, CalibrationResults, concerns, save_calibration
from jtite_jax.calibration.search import DesignSearch, arenas, derived_seeds
from jtite_jax.calibration.space import check_space, searched_designs
from jtite_jax.errors import warn, whole_number
from jtite_jax.methods.priors import study_concerns
from jtite_jax.progress import Watcher
from jtite_jax.results.record import earlier_release
from jtite_jax.runtime.session import Session
from jtite_jax.study.study import StudySource, load_study


def calibrate(
    study: StudySource,
    out: str | PathLike[str] | None = None,
    *,
    designs: Iterable[str] | None = None,
    trials: int | None = None,
    search: str | None = None,
    seed: int = 0,
    sampler: str = "auto",
    device: str = "auto",
    scheduler: Any = None,
    progress: Watcher = False,
) -> CalibrationResults:
    """Search `[calibration.space]` for each design that has one, or for the named designs.

    Args:
        study: As for `simulate`; so are `seed`, `sampler`, `device`, `scheduler` and `progress`.
        out: A folder for `calibrated.toml`, the tables and the report. The same call resumes it.
        designs: Names of the designs to calibrate.
        trials: In place of the study's `calibration.trials`.
        search: "auto", "grid" or "halving", in place of the study's `calibration.search`.
    """
    overrides: dict[str, Any] = {} if search is None else {"search": search}
    if trials is not None:
        overrides["trials"] = whole_number("trials", trials, 2, 10**6)
    study = load_study(study).with_changes({"calibration": overrides})
    check_space(study)
    designs = searched_designs(study, designs)
    for design in designs:
        arenas(study, design, seed)  # refuse what cannot be searched before any work is done
    what = {"kind": "calibration", "study": study.to_dict(), "designs": designs}
    if stored := earlier_release(out, what, seed, sampler):
        return CalibrationResults(stored)
    with Session(seed, sampler, device, scheduler, progress) as session:
        run = session.begin(study, what, out, OUTPUTS) | derived_seeds(session.seed)
        searches = {design: DesignSearch(session, study, design).run() for design in designs}
        results = CalibrationResults(run | {"searches": searches})
        if session.folder:
            save_calibration(session.folder, results)
            write_report(results, session.folder / REPORT)
    warn([*concerns(results), *study_concerns(results.study, designs, [])])
    return results
