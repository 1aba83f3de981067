"""The `jtite` command. Each command imports what it needs, so that `--help` waits for nothing."""

import io
import json
import os
import sys
import textwrap
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

import jtite_jax as jt
from jtite_jax.errors import InputError, JtiteWarning, printable

app = typer.Typer(
    help="Simulate, calibrate and run dual-agent phase I/II trials with late-onset outcomes.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_INTERRUPTED = 130  # Typer's status after Ctrl-C
_TEMPLATES = Path(__file__).parent / "templates"


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


_STUDY = "A study file, or a preset: paper-2x5, paper-3x3, tuned-2x5, tuned-3x3."
Study = Annotated[str, typer.Argument(metavar="STUDY", help=_STUDY)]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]
Designs = Annotated[list[str] | None, _option("NAME", "Repeat for several; all by default.")]
Seed = Annotated[int, _option("N", "The same seed gives the same results.")]
Sampler = Annotated[str, _option("NAME", "auto, nuts or importance.")]
Device = Annotated[str, _option("KIND", "auto, cpu, gpu or tpu.")]
Scheduler = Annotated[str | None, _option("ADDRESS", "Run on this Dask scheduler's workers.")]
DateOrder = Annotated[str | None, _option("ORDER", "dmy, mdy or ymd.")]
Decimal = Annotated[str | None, _option("MARK", "point or comma.")]
Encoding = Annotated[str | None, _option("NAME", "Of a text file, such as cp1250.")]
Sheet = Annotated[str | None, _option("NAME", "Of a workbook.")]
DaysNotFlags = Annotated[bool, _switch("--days-not-flags", "0 and 1 are days.")]
CloseCohort = Annotated[bool, _switch("--close-cohort", "A short cohort is complete.")]
OneDesign = Annotated[str | None, _option("NAME", "Needed if there are several.")]
_LISTING = "CSV, TSV, xlsx, xpt or sas7bdat."
_AS_OF = "A date, or a day if the listing is in days."
_OUT = "The results folder. The same command resumes it."


def _stay_on_the_cpu() -> None:
    """Before JAX starts, so that it reserves nothing on an accelerator."""
    os.environ["JAX_PLATFORMS"] = "cpu"


def _require_no_input(option: str, out: Path, *inputs: str | Path | None) -> None:
    if out.expanduser().resolve() in {Path(file).expanduser().resolve() for file in inputs if file}:
        raise InputError(f"{option}: {out} is an input, and is left as it is")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jtite-jax {jt.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Declares `--version`, whose callback does the work."""


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path()) -> None:
    """Write a commented study file and an example patient listing."""
    from jtite_jax.files import make_folder, write_text

    names = ("study.toml", "patients.csv")
    for name in names:
        if (folder / name).exists() or (folder / name).is_symlink():
            raise InputError(f"{folder / name}: exists already, and is left as it is")
    make_folder(folder)
    for name in names:
        write_text(folder / name, (_TEMPLATES / name).read_text("utf-8"))
        print(printable(f"Wrote {folder / name}"))
    print(
        "In that folder, try:\n"
        "  jtite check study.toml\n"
        "  jtite simulate study.toml --out results\n"
        "  jtite recommend study.toml patients.csv --as-of 2026-04-27 --design surface"
    )


@app.command()
def check(
    study: Study,
    listing: Annotated[
        Path | None, _option("FILE", "Show its patients as they are understood.")
    ] = None,
    as_of: Annotated[str | None, _option("WHEN", _AS_OF)] = None,
    design: Designs = None,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    days_not_flags: DaysNotFlags = False,
) -> None:
    """Validate a study and show its rules and priors, or a listing as it is understood."""
    _stay_on_the_cpu()
    loaded = jt.load_study(study)
    from jtite_jax.calibration.space import check_space
    from jtite_jax.cli.terminal import show
    from jtite_jax.errors import warn
    from jtite_jax.study.study import pick

    designs, scenarios = pick("design", design or None, loaded.designs), list(loaded.scenarios)
    if (listing is None) != (as_of is None):
        raise InputError("--listing and --as-of go together: give both, or neither")
    if listing:
        from jtite_jax.listing.read import read_listing
        from jtite_jax.listing.records import ListingOptions
        from jtite_jax.listing.roster import Roster
        from jtite_jax.report.listing import roster_blocks

        options = ListingOptions(
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            days_not_flags=days_not_flags,
        )
        joint = any(loaded.designs[name].joint for name in designs)
        show(
            roster_blocks(
                Roster(loaded, designs[0], read_listing(listing, loaded, as_of, options, joint))
            )
        )
        return
    from jtite_jax.methods.priors import activity_gaps, study_concerns
    from jtite_jax.report import design as design_pages

    try:
        loaded.grid.start_index()
        check_space(loaded)
    except InputError as error:
        raise InputError("\n".join(f"{study}: {line}" for line in str(error).split("\n"))) from None
    show(design_pages.trial_blocks(loaded))
    for name in designs:
        show(design_pages.design_blocks(loaded, name))
    print(printable(f"{study} is valid. Designs: {len(designs)}. Scenarios: {len(scenarios)}."))
    warn([*study_concerns(loaded, designs, scenarios), *activity_gaps(loaded, designs, scenarios)])


@app.command()
def simulate(
    study: Study,
    design: Designs = None,
    scenario: Designs = None,
    trials: Annotated[int, _option("N", "For each design and scenario.")] = 1000,
    seed: Seed = 0,
    sampler: Sampler = "auto",
    out: Annotated[Path | None, _option("DIR", _OUT)] = None,
    device: Device = "auto",
    scheduler: Scheduler = None,
) -> None:
    """Simulate trials, and show the operating characteristics."""
    loaded = jt.load_study(study)
    where: dict[str, Any] = {"device": device, "scheduler": scheduler, "progress": True}
    results = jt.simulate(
        loaded, design or None, scenario or None, trials, seed, sampler, out, **where
    )
    from jtite_jax.cli.terminal import show
    from jtite_jax.report.simulation import summary_blocks

    show(summary_blocks(results))
    if out:
        print(printable(f"Saved in {out}; `jtite report` makes a report of it."))


@app.command()
def report(folder: Folder) -> None:
    """Write DIR/report.html for a simulation or a calibration."""
    _stay_on_the_cpu()
    from jtite_jax.api.write import report_folder

    print(printable(f"Wrote {report_folder(folder.expanduser())}"))


@app.command()
def calibrate(
    study: Study,
    out: Annotated[Path, _option("DIR", _OUT)],
    design: Designs = None,
    trials: Annotated[int | None, _option("N", "In place of calibration.trials.")] = None,
    search: Annotated[str | None, _option("KIND", "auto, grid or halving.")] = None,
    seed: Seed = 0,
    sampler: Sampler = "auto",
    device: Device = "auto",
    scheduler: Scheduler = None,
) -> None:
    """Search priors and thresholds, and write DIR/calibrated.toml."""
    loaded = jt.load_study(study)
    how: dict[str, Any] = {"trials": trials, "search": search, "seed": seed, "sampler": sampler}
    where: dict[str, Any] = {"device": device, "scheduler": scheduler, "progress": True}
    results = jt.calibrate(loaded, out, designs=design or None, **how, **where)
    from jtite_jax.cli.terminal import show
    from jtite_jax.report.calibration import summary_blocks

    show(summary_blocks(results))
    print(printable(f"Saved in {out}: calibrated.toml, candidates.csv and report.html."))


@app.command()
def recommend(
    study: Study,
    patients: Annotated[Path, typer.Argument(metavar="PATIENTS", help=_LISTING)],
    as_of: Annotated[str, _option("WHEN", _AS_OF)],
    design: OneDesign = None,
    as_json: Annotated[bool, _switch("--json", "Print JSON.")] = False,
    report: Annotated[Path | None, _option("FILE", "Write an HTML page for the meeting.")] = None,
    pathways: Annotated[bool, _switch("--pathways", "Show what follows each outcome.")] = False,
    close_cohort: CloseCohort = False,
    sampler: Sampler = "auto",
    seed: Seed = 0,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    days_not_flags: DaysNotFlags = False,
) -> None:
    """Give the next decision of a running trial. Decision support, not a medical device."""
    _stay_on_the_cpu()
    loaded = jt.load_study(study)
    if report:
        _require_no_input("--report", report, study, patients)
    found = jt.recommend(
        loaded,
        patients,
        as_of,
        design,
        sampler,
        seed=seed,
        close_cohort=close_cohort,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        days_not_flags=days_not_flags,
    )
    if as_json:
        paths = (
            {"pathways": json.loads(found.pathways.to_json(orient="records"))} if pathways else {}
        )
        print(json.dumps(found.to_dict() | paths, allow_nan=False))
        for caution in found.cautions:
            _tell("caution", caution["text"])
        for remark in (*found.notes, *(f"close call: {call}" for call in found.close_calls)):
            _tell("note", remark)
    else:
        from jtite_jax.cli.terminal import show
        from jtite_jax.report.meeting import summary_blocks

        show(summary_blocks(found, pathways))
    if report:
        _tell("note", f"wrote {jt.write_report(found, report)}")


@app.command()
def pathways(
    study: Study,
    patients: Annotated[Path | None, typer.Argument(metavar="[PATIENTS]", help=_LISTING)] = None,
    as_of: Annotated[str | None, _option("WHEN", _AS_OF)] = None,
    design: OneDesign = None,
    cohorts: Annotated[int, _option("N", "How many cohorts ahead.")] = 3,
    out: Annotated[
        list[Path] | None,
        _option(
            "FILE",
            "Every path as .csv, or the tree as .html, .svg, .png or .pdf. Repeat for several.",
        ),
    ] = None,
    close_cohort: CloseCohort = False,
    sampler: Sampler = "auto",
    seed: Seed = 0,
    date_order: DateOrder = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    days_not_flags: DaysNotFlags = False,
) -> None:
    """Show what the design would do after each outcome of the next cohorts."""
    _stay_on_the_cpu()
    loaded = jt.load_study(study)
    from jtite_jax.cli.terminal import show
    from jtite_jax.report.pathways import SUFFIXES, pathway_blocks, save_pathways

    for file in out or ():
        _require_no_input("--out", file, study, patients)
        if file.suffix.casefold() not in SUFFIXES:
            raise InputError(f"--out: {file} must end in one of {', '.join(SUFFIXES)}")
    paths = jt.pathways(
        loaded,
        patients,
        as_of,
        design,
        cohorts,
        sampler=sampler,
        seed=seed,
        close_cohort=close_cohort,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        days_not_flags=days_not_flags,
    )
    show(pathway_blocks(paths, as_text=True))
    for file in out or ():
        save_pathways(paths, file.expanduser())
        print(printable(f"Wrote {file}"))


@app.command()
def protocol(
    folder: Folder,
    out: Annotated[Path, _option("FILE", "The Word document to write (.docx).")],
    design: OneDesign = None,
) -> None:
    """Write the statistical part of a protocol from a results folder."""
    _stay_on_the_cpu()
    if out.expanduser().exists():  # it may have been edited since
        raise InputError(f"{out}: exists already, and is left as it is")
    print(printable(f"Wrote {jt.write_protocol(folder, out, design)}"))


@app.command()
def verify(device: Device = "auto") -> None:
    """Check this installation, on this device, against reference values."""
    from jtite_jax.cli.terminal import show
    from jtite_jax.verification.checks import run_checks, verdict_blocks

    checks, hardware = run_checks(device)
    show(verdict_blocks(checks, hardware))
    raise typer.Exit(int(not all(check.passed for check in checks)))


@app.command("app")
def serve(
    study: Annotated[str | None, typer.Argument(metavar="[STUDY]", help=_STUDY)] = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="A free one by default.")
    ] = 0,
) -> None:
    """Explore designs and run meetings in a browser, on this computer alone."""
    loaded = jt.load_study(study or _TEMPLATES / "study.toml")
    if find_spec("shiny") is None:
        raise InputError('the page needs the app extra: pip install ".[app]"')
    from jtite_jax.app.serve import serve

    serve(loaded, port)


@app.command()
def export(
    folder: Folder,
    design: Annotated[str, _option("NAME", "The trial's design.")],
    scenario: Annotated[str, _option("NAME", "Its scenario.")],
    out: Annotated[Path, _option("FILE", "The CSV file to write.")],
    trial: Annotated[int, _option("N", "Its number, from 1.")] = 1,
) -> None:
    """Write one simulated trial as a patient listing."""
    if out.expanduser().exists():
        raise InputError(f"{out}: exists already, and is left as it is")
    listing = jt.export_listing(jt.load_results(folder), design, scenario, trial, out)
    print(printable(f"Wrote {out}: {len(listing)} patients, with times in days."))


def _tell(kind: str, message: object) -> None:
    for line in str(message).split("\n"):
        text = f"{kind}: {printable(line)}"
        # In a log, a message stays on one line, where it can be searched for.
        wrapped = textwrap.fill(text, 80, subsequent_indent="  ", break_on_hyphens=False)
        print(wrapped if sys.stderr.isatty() else text, file=sys.stderr)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a terminal may lack a letter of a drug's name
    with warnings.catch_warnings():
        warnings.simplefilter("default", JtiteWarning)
        warnings.showwarning = lambda message, *_, **__: _tell("warning", message)
        try:
            app(prog_name="jtite")
        except SystemExit as leaving:
            if leaving.code == _INTERRUPTED:
                _tell("note", "interrupted; if it had --out, the same command resumes")
            raise
        except InputError as error:
            _tell("error", error)
            sys.exit(2)
        except OSError as error:  # a path that the system refuses, or a full disk
            _tell("error", f"{error.filename}: {error.strerror}" if error.filename else error)
            sys.exit(2)
