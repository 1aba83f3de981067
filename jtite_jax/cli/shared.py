"""The arguments, options and manners that several commands share."""

import os
import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from jtite_jax.errors import InputError, printable

TEMPLATES = Path(__file__).parent / "templates"


def option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def stay_on_the_cpu() -> None:
    """Before JAX starts, so that it reserves nothing on an accelerator."""
    os.environ["JAX_PLATFORMS"] = "cpu"


def _heed_device(device: str) -> str:
    if device == "cpu":
        stay_on_the_cpu()
    return device


STUDY_HELP = "A study file, or a preset: paper-2x5, paper-3x3, tuned-2x5, tuned-3x3."
Study = Annotated[str, typer.Argument(metavar="STUDY", help=STUDY_HELP)]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")]
Designs = Annotated[list[str] | None, option("NAME", "Repeat for several; all by default.")]
Seed = Annotated[int, option("N", "The same seed gives the same results.")]
Sampler = Annotated[str, option("NAME", "auto, nuts or importance.")]
Device = Annotated[
    str, typer.Option(metavar="KIND", help="auto, cpu, gpu or tpu.", callback=_heed_device)
]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on this Dask scheduler's workers.")]
DateOrder = Annotated[str | None, option("ORDER", "dmy, mdy or ymd.")]
Decimal = Annotated[str | None, option("MARK", "point or comma.")]
Encoding = Annotated[str | None, option("NAME", "Of a text file, such as cp1250.")]
Sheet = Annotated[str | None, option("NAME", "Of a workbook.")]
DaysNotFlags = Annotated[bool, switch("--days-not-flags", "0 and 1 are days.")]
CloseCohort = Annotated[bool, switch("--close-cohort", "A short cohort is complete.")]
OneDesign = Annotated[str | None, option("NAME", "Needed if there are several.")]
LISTING_HELP = "CSV, TSV, xlsx, xpt or sas7bdat, or a folder of them."
AS_OF_HELP = "A date, or a day if the listing is in days."
OUT_HELP = "The results folder. The same command resumes it."
AsOf = Annotated[str | None, option("WHEN", AS_OF_HELP)]
Out = Annotated[Path | None, option("DIR", OUT_HELP)]


def require_no_input(option: str, out: Path, *inputs: str | Path | None) -> None:
    if out.expanduser().resolve() in {Path(file).expanduser().resolve() for file in inputs if file}:
        raise InputError(f"{option}: {out} is an input, and is left as it is")


def require_new(file: Path) -> None:
    if file.expanduser().exists():  # it may have been edited since
        raise InputError(f"{file}: exists already, and is left as it is")


def tell(kind: str, message: object) -> None:
    for line in str(message).split("\n"):
        text = f"{kind}: {printable(line)}"
        # In a log, a message stays on one line, where it can be searched for.
        wrapped = textwrap.fill(text, 80, subsequent_indent="  ", break_on_hyphens=False)
        print(wrapped if sys.stderr.isatty() else text, file=sys.stderr)
