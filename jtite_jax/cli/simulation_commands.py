"""The commands that simulate, and that make something of a results folder."""

from pathlib import Path
from typing import Annotated, Any

import jtite_jax as jt
from jtite_jax.cli.shared import (
    OUT_HELP,
    Designs,
    Device,
    Folder,
    OneDesign,
    Sampler,
    Scheduler,
    Seed,
    Study,
    option,
    stay_on_the_cpu,
)
from jtite_jax.errors import InputError, printable


def simulate(
    study: Study,
    design: Designs = None,
    scenario: Designs = None,
    trials: Annotated[int, option("N", "For each design and scenario.")] = 1000,
    seed: Seed = 0,
    sampler: Sampler = "auto",
    out: Annotated[Path | None, option("DIR", OUT_HELP)] = None,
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


def report(folder: Folder) -> None:
    """Write DIR/report.html for any results folder."""
    stay_on_the_cpu()
    from jtite_jax.api.write import report_folder

    print(printable(f"Wrote {report_folder(folder.expanduser())}"))


def calibrate(
    study: Study,
    out: Annotated[Path, option("DIR", OUT_HELP)],
    design: Designs = None,
    trials: Annotated[int | None, option("N", "In place of calibration.trials.")] = None,
    search: Annotated[str | None, option("KIND", "auto, grid or halving.")] = None,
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


def protocol(
    folder: Folder,
    out: Annotated[Path, option("FILE", "The Word document to write (.docx).")],
    design: OneDesign = None,
    sweep: Annotated[Path | None, option("DIR", "A sweep's folder, for the sample size.")] = None,
    stress: Annotated[Path | None, option("DIR", "A stress test's folder.")] = None,
) -> None:
    """Write the statistical part of a protocol from a results folder."""
    stay_on_the_cpu()
    if out.expanduser().exists():  # it may have been edited since
        raise InputError(f"{out}: exists already, and is left as it is")
    written = jt.write_protocol(folder, out, design, sweep=sweep, stress=stress)
    print(printable(f"Wrote {written}. What is highlighted in it is for the team to complete."))


def export(
    folder: Folder,
    design: Annotated[str, option("NAME", "The trial's design.")],
    scenario: Annotated[str, option("NAME", "Its scenario.")],
    out: Annotated[Path, option("FILE", "The CSV file to write.")],
    trial: Annotated[int, option("N", "Its number, from 1.")] = 1,
) -> None:
    """Write one simulated trial as a patient listing."""
    if out.expanduser().exists():
        raise InputError(f"{out}: exists already, and is left as it is")
    listing = jt.export_listing(jt.load_results(folder), design, scenario, trial, out)
    print(printable(f"Wrote {out}: {len(listing)} patients, with times in days."))
