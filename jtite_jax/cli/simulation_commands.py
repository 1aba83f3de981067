"""The commands that simulate, and that make something of a results folder."""

from pathlib import Path
from typing import Annotated, Any

import jtite_jax as jt
from jtite_jax.cli import shared
from jtite_jax.cli.plugins import Plugins, run_plugins
from jtite_jax.cli.shared import option, require_new, stay_on_the_cpu
from jtite_jax.errors import printable


def simulate(
    study: shared.Study,
    design: shared.Designs = None,
    scenario: shared.Designs = None,
    trials: Annotated[int, option("N", "For each design and scenario.")] = 1000,
    seed: shared.Seed = 0,
    sampler: shared.Sampler = "auto",
    out: shared.Out = None,
    device: shared.Device = "auto",
    scheduler: shared.Scheduler = None,
    plugin: Plugins = None,
) -> None:
    """Simulate trials, and show the operating characteristics."""
    run_plugins(plugin)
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


def report(folder: shared.Folder, plugin: Plugins = None) -> None:
    """Write DIR/report.html for any results folder."""
    stay_on_the_cpu()
    run_plugins(plugin)
    from jtite_jax.api.write import report_folder

    print(printable(f"Wrote {report_folder(folder.expanduser())}"))


def calibrate(
    study: shared.Study,
    out: Annotated[Path, option("DIR", shared.OUT_HELP)],
    design: shared.Designs = None,
    trials: Annotated[int | None, option("N", "In place of calibration.trials.")] = None,
    search: Annotated[str | None, option("KIND", "auto, grid or halving.")] = None,
    seed: shared.Seed = 0,
    sampler: shared.Sampler = "auto",
    device: shared.Device = "auto",
    scheduler: shared.Scheduler = None,
    plugin: Plugins = None,
) -> None:
    """Search priors and thresholds, and write DIR/calibrated.toml."""
    run_plugins(plugin)
    loaded = jt.load_study(study)
    how: dict[str, Any] = {"trials": trials, "search": search, "seed": seed, "sampler": sampler}
    where: dict[str, Any] = {"device": device, "scheduler": scheduler, "progress": True}
    results = jt.calibrate(loaded, out, designs=design or None, **how, **where)
    from jtite_jax.cli.terminal import show
    from jtite_jax.report.calibration import summary_blocks

    show(summary_blocks(results))
    print(printable(f"Saved in {out}: calibrated.toml, candidates.csv and report.html."))


def protocol(
    folder: shared.Folder,
    out: Annotated[Path, option("FILE", "The Word document to write (.docx).")],
    design: shared.OneDesign = None,
    sweep: Annotated[Path | None, option("DIR", "A sweep's folder, for the sample size.")] = None,
    stress: Annotated[Path | None, option("DIR", "A stress test's folder.")] = None,
    plugin: Plugins = None,
) -> None:
    """Write the statistical part of a protocol from a results folder."""
    stay_on_the_cpu()
    run_plugins(plugin)
    require_new(out)
    written = jt.write_protocol(folder, out, design, sweep=sweep, stress=stress)
    print(printable(f"Wrote {written}. What is highlighted in it is for the team to complete."))


def export(
    folder: shared.Folder,
    design: Annotated[str, option("NAME", "The trial's design.")],
    scenario: Annotated[str, option("NAME", "Its scenario.")],
    out: Annotated[Path, option("FILE", "The CSV file to write.")],
    trial: Annotated[int, option("N", "Its number, from 1.")] = 1,
    plugin: Plugins = None,
) -> None:
    """Write one simulated trial as a patient listing."""
    run_plugins(plugin)
    require_new(out)
    listing = jt.export_listing(jt.load_results(folder), design, scenario, trial, out)
    print(printable(f"Wrote {out}: {len(listing)} patients, with times in days."))
