"""The `jtite` command. Each command imports what it needs, so that `--help` waits for nothing."""

import atexit
import codecs
import gc
import io
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from jtite_jax.cli import simulation_commands, study_commands, sweep_commands, trial_commands
from jtite_jax.cli.interrupts import ending_at_interrupt
from jtite_jax.cli.shared import tell
from jtite_jax.cli.signs import spelt_plainly
from jtite_jax.errors import InputError, JtiteWarning
from jtite_jax.version import __version__

app = typer.Typer(
    help="Simulate, calibrate and run dual-agent phase I/II trials with late-onset outcomes.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: dict[str, Callable[..., None]] = {  # in the order of `--help`
    "init": study_commands.init,
    "check": study_commands.check,
    "simulate": simulation_commands.simulate,
    "report": simulation_commands.report,
    "sweep": sweep_commands.sweep,
    "stress": sweep_commands.stress,
    "calibrate": simulation_commands.calibrate,
    "recommend": trial_commands.recommend,
    "pathways": trial_commands.pathways,
    "protocol": simulation_commands.protocol,
    "verify": study_commands.verify,
    "app": study_commands.serve,
    "export": simulation_commands.export,
}
for name, command in _COMMANDS.items():
    app.command(name)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jtite-jax {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Declares `--version`, whose callback does the work."""


def main() -> None:
    codecs.register_error("jtite-plain", spelt_plainly)
    gc.set_threshold(100_000)  # tracing makes millions of objects, and few of them are garbage
    atexit.register(gc.freeze)  # or Python spends half a second on freeing them as it ends
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="jtite-plain")
    with warnings.catch_warnings():
        warnings.simplefilter("default", JtiteWarning)
        warnings.showwarning = lambda message, *_, **__: tell("warning", message)
        try:
            with ending_at_interrupt():
                app(prog_name="jtite")
        except InputError as error:
            tell("error", error)
            sys.exit(2)
        except OSError as error:  # a path that the system refuses, or a full disk
            tell("error", f"{error.filename}: {error.strerror}" if error.filename else error)
            sys.exit(2)
