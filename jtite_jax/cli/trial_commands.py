"""The commands that decide for a real trial."""

import json
from pathlib import Path
from typing import Annotated

import typer

import jtite_jax as jt
from jtite_jax.cli import shared
from jtite_jax.cli.plugins import Plugins, run_plugins
from jtite_jax.cli.shared import option, require_no_input, stay_on_the_cpu, switch, tell
from jtite_jax.errors import InputError, printable

_RECORD_HELP = "Compare with the meetings kept there, and add this one."
_OUT_HELP = "Every path as .csv, or the tree as .html, .svg, .png or .pdf. Repeat for several."


def recommend(
    study: shared.Study,
    patients: Annotated[Path, typer.Argument(metavar="PATIENTS", help=shared.LISTING_HELP)],
    as_of: Annotated[str, option("WHEN", shared.AS_OF_HELP)],
    design: shared.OneDesign = None,
    as_json: Annotated[bool, switch("--json", "Print JSON.")] = False,
    report: Annotated[Path | None, option("FILE", "Write an HTML page for the meeting.")] = None,
    record: Annotated[Path | None, option("DIR", _RECORD_HELP)] = None,
    pathways: Annotated[bool, switch("--pathways", "Show what follows each outcome.")] = False,
    close_cohort: shared.CloseCohort = False,
    sampler: shared.Sampler = "auto",
    seed: shared.Seed = 0,
    date_order: shared.DateOrder = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    sheet: shared.Sheet = None,
    days_not_flags: shared.DaysNotFlags = False,
    plugin: Plugins = None,
) -> None:
    """Give the next decision of a running trial. Decision support, not a medical device."""
    stay_on_the_cpu()
    run_plugins(plugin)
    loaded = jt.load_study(study)
    if report:
        require_no_input("--report", report, study, patients)
        if record and record.expanduser().resolve() in report.expanduser().resolve().parents:
            raise InputError(f"--report: {report} is inside the record, which keeps its own pages")
    advice = jt.recommend(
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
        record=record,
    )
    if as_json:
        answer = advice.to_dict()
        if pathways:
            answer["pathways"] = json.loads(advice.pathways.to_json(orient="records"))
        print(json.dumps(answer, allow_nan=False))
        for caution in advice.cautions:
            tell("caution", caution["text"])
        calls = (f"close call: {call}" for call in advice.close_calls)
        for remark in (*advice.since_last_meeting, *advice.notes, *calls):
            tell("note", remark)
    else:
        from jtite_jax.cli.terminal import show
        from jtite_jax.report.meeting import summary_blocks

        show(summary_blocks(advice, pathways))
    if record:
        tell("note", f"this meeting is kept in {record}")
    if report:
        tell("note", f"wrote {jt.write_report(advice, report)}")


def pathways(
    study: shared.Study,
    patients: Annotated[
        Path | None, typer.Argument(metavar="[PATIENTS]", help=shared.LISTING_HELP)
    ] = None,
    as_of: shared.AsOf = None,
    design: shared.OneDesign = None,
    cohorts: Annotated[int, option("N", "How many cohorts ahead.")] = 3,
    out: Annotated[list[Path] | None, option("FILE", _OUT_HELP)] = None,
    close_cohort: shared.CloseCohort = False,
    sampler: shared.Sampler = "auto",
    seed: shared.Seed = 0,
    date_order: shared.DateOrder = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    sheet: shared.Sheet = None,
    days_not_flags: shared.DaysNotFlags = False,
    plugin: Plugins = None,
) -> None:
    """Show what the design would do after each outcome of the next cohorts."""
    stay_on_the_cpu()
    run_plugins(plugin)
    loaded = jt.load_study(study)
    from jtite_jax.cli.terminal import show
    from jtite_jax.report.pathways import SUFFIXES, pathway_blocks, save_pathways

    for file in out or ():
        require_no_input("--out", file, study, patients)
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
