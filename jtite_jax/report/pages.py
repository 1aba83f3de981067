"""Reports as single HTML files that need no network and no scripts."""

import base64
from os import PathLike
from pathlib import Path

import jinja2

from jtite_jax.blocks import Picture
from jtite_jax.calibration.results import CalibrationResults
from jtite_jax.conduct.recommendation import Recommendation
from jtite_jax.errors import InputError
from jtite_jax.files import make_folder, write_text
from jtite_jax.report import calibration, meeting, simulation
from jtite_jax.report.style import render
from jtite_jax.results.record import finished_record
from jtite_jax.results.results import Results, load_results
from jtite_jax.runtime.folder import RECORD

REPORT = "report.html"


def write_report(
    results: Results | CalibrationResults | Recommendation, path: str | PathLike[str]
) -> Path:
    """Write the page of a simulation, a calibration or a recommendation to the file `path`."""
    if isinstance(results, Results):
        title, blocks = "Operating characteristics", simulation.report_blocks(results)
    elif isinstance(results, CalibrationResults):
        title, blocks = "Calibration", calibration.report_blocks(results)
    elif isinstance(results, Recommendation):
        title, blocks = "Dose decision", meeting.report_blocks(results)
    else:
        raise InputError("write_report takes what simulate, calibrate or recommend returned")
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("jtite_jax.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    grid = results.study.grid
    page = templates.get_template("page.html").render(
        title=f"{title}: {grid.agent1.name} + {grid.agent2.name}",
        blocks=[(type(block).__name__, block) for block in blocks],
        image=_image,
    )
    file = Path(path).expanduser()
    make_folder(file.parent)
    write_text(file, page)
    return file


def report_folder(folder: Path) -> Path:
    run = finished_record(folder)
    if run.get("kind") == "calibration":
        return write_report(CalibrationResults(run, str(folder / RECORD)), folder / REPORT)
    return write_report(load_results(folder), folder / REPORT)


def _image(picture: Picture) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render(picture.draw(), "svg")).decode()
