"""`write_report` and `write_protocol`."""

from os import PathLike
from pathlib import Path

from jtite_jax.api.load import load_results
from jtite_jax.calibration.results import CalibrationResults
from jtite_jax.conduct.recommendation import Recommendation
from jtite_jax.errors import InputError
from jtite_jax.files import atomic, make_folder, write_text
from jtite_jax.report import calibration, meeting, simulation, stress, sweep
from jtite_jax.report.html import as_html
from jtite_jax.results.record import finished_record
from jtite_jax.results.results import Results, load_simulation
from jtite_jax.results.stress import StressResults
from jtite_jax.results.sweep import SweepResults
from jtite_jax.runtime.folder import RECORD
from jtite_jax.study.study import one_design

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
    results: Results | str | PathLike[str], path: str | PathLike[str], design: str | None = None
) -> Path:
    """Write the statistical part of a protocol, for one design, as a Word document.

    Args:
        results: Of a simulation, or its folder. Its other designs are the comparators.
        path: The .docx file to write; it is returned.
        design: The trial's design; needed if several were simulated.
    """
    from jtite_jax.api.recommend import pathways
    from jtite_jax.conduct.pathways import cohorts_ahead
    from jtite_jax.report.protocol import protocol_blocks
    from jtite_jax.report.word import as_word

    if not isinstance(results, Results | str | PathLike):
        raise InputError("write_protocol takes what simulate returned, or its folder")
    results = results if isinstance(results, Results) else load_simulation(results)
    study, file = results.study, Path(path).expanduser()
    name = one_design(study, design, results.run["designs"])
    if file.suffix.casefold() != ".docx":
        raise InputError(f"{file}: the document's name must end in .docx")
    cohorts = cohorts_ahead(study, name, 2)
    paths = pathways(study, design=name, cohorts=cohorts) if cohorts else None
    title = f"Dose-finding design: {study.grid.title}"
    document = as_word(protocol_blocks(results, name, paths), title)
    make_folder(file.parent)
    with atomic(file) as partial:
        partial.write_bytes(document)
    return file
