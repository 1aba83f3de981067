"""Slow work, off the page's own thread, with its warnings and errors kept for the page."""

import asyncio
import tempfile
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from htmltools import Tag
from shiny import reactive, ui
from shiny.types import SilentException

from jtite_jax.blocks import Block, Text
from jtite_jax.errors import InputError, JtiteWarning
from jtite_jax.files import Upload
from jtite_jax.report.html import as_html

# One at a time: each job uses every core, and Python's record of warnings is not a thread's own.
_WORKER = ThreadPoolExecutor(1, "jtite-app")
Value = TypeVar("Value")


class Outcome(NamedTuple):
    html: str = ""
    value: Any = None
    error: str = ""


Job = Callable[[], tuple[Iterable[Block], Any]]  # what to show, and what to keep


def _carry_out(job: Job) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JtiteWarning)
        try:
            blocks, value = job()
            html = as_html(blocks)
        except InputError as error:
            return Outcome(error=str(error))
    messages = dict.fromkeys(str(w.message) for w in caught if w.category is JtiteWarning)
    return Outcome(as_html(Text(message, "warning") for message in messages) + html, value)


async def in_background(job: Job, pause: float = 0) -> Outcome:
    await asyncio.sleep(pause)
    return await asyncio.get_running_loop().run_in_executor(_WORKER, _carry_out, job)


def new_task() -> reactive.ExtendedTask[..., Outcome]:
    return reactive.ExtendedTask(in_background)


def restart(task: reactive.ExtendedTask[..., Outcome], job: Job, pause: float = 0) -> None:
    """Whatever the task was doing is dropped; so a `pause` lets a newer job take this one's place."""
    with reactive.isolate():
        task.cancel()
        task(job, pause)


def needed(value: Value | None) -> Value:
    """Shiny's `req`: without the value, the caller is left off in silence."""
    if value is None:
        raise SilentException
    return value


def shown(outcome: Outcome) -> Tag:
    return ui.div(
        ui.div(ui.div(outcome.error), class_="error", role="alert"), ui.HTML(outcome.html)
    )


def uploaded(files: list[dict[str, Any]]) -> Upload:
    """Shiny keeps the file in a folder of the visit's own, and deletes that when the visit ends."""
    return Upload(Path(files[0]["datapath"]), str(files[0]["name"]))


async def file_written(write: Callable[[Path], object], name: str) -> bytes:
    def job() -> tuple[Iterable[Block], bytes]:
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder, name))
            return (), Path(folder, name).read_bytes()

    outcome = await in_background(job)
    if outcome.error:
        ui.notification_show(outcome.error, type="error")
        raise InputError(outcome.error)
    return bytes(outcome.value)
