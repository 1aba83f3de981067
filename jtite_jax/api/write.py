"""`write_report` and `write_protocol`."""

from os import PathLike
from pathlib import Path
from typing import Any

from jtite_jax.api.load import load_results
from jtite_jax.calibration.results import CalibrationResults
from jtite_jax.errors import InputError, refuse
from jtite_jax.files import atomic, make_folder, write_text
from jtite_jax.meeting.recommendation import Recommendation
from jtite_jax.report import calibration, meeting, simulation, stress, sweep
from jtite_jax.report.html import as_html
from jtite_jax.results.record import edits, finished_record
from jtite_jax.results.results import Results, load_simulation
from jtite_jax.results.stress import StressResults
from jtite_jax.results.sweep import SweepResults, unlike_the_study
from jtite_jax.runtime.folder import RECORD
from jtite_jax.study.study import one_design
from jtite_jax.study.sweeps import spelt

REPORT = "report.html"


def write_report(
    results: Results | SweepResults | CalibrationResults | Recommendation, path: str | PathLike[str]
) -> Path:
    """Write the page of any results, or of a recommendation, as one HTML file.

    Args:
        results: What `simulate`, `sweep`, `stress`, `load_results`, `calibrate` or `recommend` returned.
        path: The file to write; it is returned.
    """
    if isinstance(results, Results):
        title, blocks = "Operating characteristics", simulation.report_blocks(results)
    elif isinstance(results, StressResults):
        title, blocks = "Stress test", stress.report_blocks(results)
    elif isinstance(results, SweepResults):
        title, blocks = "Sweep", sweep.report_blocks(results)
    elif isinstance(results, CalibrationResults):
        title, blocks = "Calibration", calibration.report_blocks(results)
    elif isinstance(results, Recommendation):
        title, blocks = "Dose decision", meeting.report_blocks(results)
    else:
        raise InputError(
            "write_report takes what simulate, sweep, stress, calibrate or recommend returned"
        )
    page = as_html(blocks, f"{title}: {results.study.grid.title}")
    file = Path(path).expanduser()
    make_folder(file.parent)
    write_text(file, page)
    return file


def report_folder(folder: Path) -> Path:
    run = finished_record(folder)
    if run.get("kind") == "calibration":
        return write_report(CalibrationResults(run, str(folder / RECORD)), folder / REPORT)
    return write_report(load_results(folder), folder / REPORT)


def write_protocol(
    results: Results | str | PathLike[str],
    path: str | PathLike[str],
    design: str | None = None,
    *,
    sweep: SweepResults | str | PathLike[str] | None = None,
    stress: StressResults | str | PathLike[str] | None = None,
) -> Path:
    """Write the statistical part of a protocol, for one design, as a Word document.

    Args:
        results: Of a simulation, or its folder. Its other designs are the comparators.
        path: The .docx file to write; it is returned.
        design: The trial's design; needed if several were simulated.
        sweep: What `sweep` returned, or its folder, for the rationale of the sample size.
        stress: Likewise of `stress`, for the sensitivity analysis. Both must be of this study, but
            for the keys that the sweep varied. Without one, the document has a marked gap.
    """
    from jtite_jax.meeting.pathways import cohorts_ahead, paths_from_the_start
    from jtite_jax.report.protocol.document import protocol_document
    from jtite_jax.report.protocol.inputs import ProtocolInputs

    if not isinstance(results, Results | str | PathLike):
        raise InputError("write_protocol takes what simulate returned, or its folder")
    results = results if isinstance(results, Results) else load_simulation(results)
    study, file = results.study, Path(path).expanduser()
    name = one_design(study, design, results.run["designs"])
    if file.suffix.casefold() != ".docx":
        raise InputError(f"{file}: the document's name must end in .docx")
    if stale := edits(results.run, study):
        raise refuse("the simulation", [f"{problem}; simulate again" for problem in stale])
    sizes = _evidence("sweep", sweep, results, name)
    stresses = _evidence("stress", stress, results, name)
    cohorts = cohorts_ahead(study, name, 2)
    paths = paths_from_the_start(study, name, cohorts) if cohorts else None
    document = protocol_document(ProtocolInputs(results, name, paths, sizes, stresses))
    make_folder(file.parent)
    with atomic(file) as partial:
        partial.write_bytes(document)
    return file


def _evidence(kind: str, given: Any, results: Results, design: str) -> Any:
    """Figures of another design must not pass for this one's."""
    if given is None:
        return None
    source, swept = (
        (str(given), load_results(given)) if isinstance(given, str | PathLike) else (kind, given)
    )
    if not isinstance(swept, SweepResults) or swept.run["kind"] != kind:
        raise InputError(f"{source}: is given as the {kind}, but is not what `{kind}` writes")
    if design not in swept.run["designs"]:
        raise refuse(source, [f"has no results of the design {design}; run `{kind}` with it"])
    problems = [f"{stale}; run `{kind}` again" for stale in edits(swept.run, swept.study)]
    for key, pair in unlike_the_study(swept, results.study, design).items():
        there, here = ("not set" if side is None else spelt(side) for side in pair)
        problems.append(
            f"is of another study: {key} is {there:.60} there, and {here:.60} in the "
            f"simulation; run `{kind}` on that study"
        )
    if problems:
        raise refuse(source, problems, most=5)
    return swept
