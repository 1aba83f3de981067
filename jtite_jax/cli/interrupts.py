"""Ctrl-C ends a command quietly, in whichever library's code it arrives."""

import _thread
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from jtite_jax.cli.shared import tell

_INTERRUPTED = 130  # Typer's status after Ctrl-C
_REPEAT_SECONDS = 0.1  # by then the finalizer has returned


@contextmanager
def ending_at_interrupt() -> Iterator[None]:
    report = sys.unraisablehook

    def repeat_if_lost(lost: "sys.UnraisableHookArgs") -> None:
        """Python drops what is raised in a finalizer, and the command would run on."""
        if isinstance(lost.exc_value, KeyboardInterrupt):
            again = threading.Timer(_REPEAT_SECONDS, _thread.interrupt_main)
            again.daemon = True
            again.start()
        else:
            report(lost)

    sys.unraisablehook = repeat_if_lost
    try:
        yield
    except BaseException as error:
        if not _comes_of_interrupt(error):
            raise
        sys.unraisablehook = lambda _: None  # what was left half-built may fail to close
        tell("note", "interrupted; if it had --out, the same command resumes")
        sys.exit(_INTERRUPTED)


def _comes_of_interrupt(error: BaseException | None) -> bool:
    """Typer's exit does, and so does the error of a clean-up that found its work half-done."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None
