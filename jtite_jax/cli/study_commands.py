"""The commands that write and check a study, and that check or serve an installation."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

import jtite_jax as jt
from jtite_jax.cli import shared
from jtite_jax.cli.plugins import Plugins, run_plugins
from jtite_jax.cli.shared import option, stay_on_the_cpu, tell
from jtite_jax.errors import InputError, printable, warn

_LISTING_HELP = "Show its patients as they are understood; for tables, how to join them."


def init(folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path()) -> None:
    """Write a commented study file and an example patient listing."""
    from jtite_jax.files import make_folder, write_text

    names = ("study.toml", "patients.csv")
    for name in names:
        if (folder / name).exists() or (folder / name).is_symlink():
            raise InputError(f"{folder / name}: exists already, and is left as it is")
    make_folder(folder)
    for name in names:
        write_text(folder / name, (shared.TEMPLATES / name).read_text("utf-8"))
        print(printable(f"Wrote {folder / name}"))
    print(
        "In that folder, try:\n"
        "  jtite check study.toml\n"
        "  jtite simulate study.toml --out results\n"
        "  jtite recommend study.toml patients.csv --as-of 2026-04-27 --design surface"
    )


def check(
    study: shared.Study,
    listing: Annotated[Path | None, option("PATH", _LISTING_HELP)] = None,
    as_of: shared.AsOf = None,
    design: shared.Designs = None,
    date_order: shared.DateOrder = None,
    decimal: shared.Decimal = None,
    encoding: shared.Encoding = None,
    sheet: shared.Sheet = None,
    days_not_flags: shared.DaysNotFlags = False,
    plugin: Plugins = None,
) -> None:
    """Validate a study and show its rules and priors, or a listing as it is understood."""
    stay_on_the_cpu()
    run_plugins(plugin)
    loaded = jt.load_study(study)
    from jtite_jax.calibration.space import check_space
    from jtite_jax.cli.terminal import show
    from jtite_jax.study.study import pick, sees_responses

    designs, scenarios = pick("design", design or None, loaded.designs), list(loaded.scenarios)
    together = InputError("--listing and --as-of go together: give both, or neither")
    if as_of is not None and not listing:
        raise together
    if listing:
        from jtite_jax.listing.mapping.mapping import NeedsJoining
        from jtite_jax.listing.read import read_listing
        from jtite_jax.listing.records.reader import ListingOptions
        from jtite_jax.listing.roster import Roster
        from jtite_jax.report.listing import roster_blocks

        options = ListingOptions(date_order, decimal, encoding, sheet, days_not_flags)
        joint = any(sees_responses(loaded, name) for name in designs)
        try:
            understood = read_listing(
                listing, loaded, 0 if as_of is None else as_of, options, joint
            )
        except NeedsJoining as unjoined:
            print(f"\n{unjoined.lines}", end="")
            tell(
                "note",
                f"{listing}: has several tables; check these lines, and make them the [listing] of {study}",
            )
            return
        except InputError:
            if as_of is not None:
                raise
        if as_of is None:  # which only a proposal can do without
            raise together
        show(roster_blocks(Roster(loaded, designs[0], understood)))
        print("\n# In place of the study's [listing], these lines keep this reading,")
        print(
            f"# even if a later file has a second column for a field.\n{understood.lines}", end=""
        )
        return
    from jtite_jax.methods.priors import activity_gaps, study_concerns
    from jtite_jax.report import design as design_pages
    from jtite_jax.study.methods import REGISTERED

    try:
        loaded.grid.start_index()
        check_space(loaded)
        for name in designs:
            if loaded.designs[name].method in REGISTERED:
                tell("note", f"trying design {name} in simulated trials and meetings")
                jt.check_design(loaded, name)
    except InputError as error:
        raise InputError("\n".join(f"{study}: {line}" for line in str(error).split("\n"))) from None
    show(design_pages.trial_blocks(loaded))
    for name in designs:
        show(design_pages.design_blocks(loaded, name))
    print(printable(f"{study} is valid. Designs: {len(designs)}. Scenarios: {len(scenarios)}."))
    warn([*study_concerns(loaded, designs, scenarios), *activity_gaps(loaded, designs, scenarios)])


def verify(device: shared.Device = "auto") -> None:
    """Check this installation, on this device, against reference values."""
    from jtite_jax.cli.terminal import show
    from jtite_jax.verification.checks import run_checks, verdict_blocks

    tell("note", "this takes a few minutes")
    checks, hardware = run_checks(device)
    show(verdict_blocks(checks, hardware))
    raise typer.Exit(int(not all(check.passed for check in checks)))


def serve(
    study: Annotated[str | None, typer.Argument(metavar="[STUDY]", help=shared.STUDY_HELP)] = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="A free one by default.")
    ] = 0,
) -> None:
    """Explore designs and run meetings in a browser, on this computer alone."""
    from jtite_jax.study.study import load_to_edit

    loaded = load_to_edit(study or shared.TEMPLATES / "study.toml")
    if find_spec("shiny") is None:
        raise InputError('the page needs the app extra: pip install ".[app]"')
    from jtite_jax.app.serve import serve

    serve(loaded, port)
