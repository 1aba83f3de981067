"""Slow work, off the page's own thread. Each outcome keeps the question that it answers."""

import asyncio
import logging
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import Context
from typing import Any, NamedTuple

from htmltools import TagChild
from shiny import reactive, ui

from jtite_jax.blocks import Block, Text
from jtite_jax.errors import InputError, JtiteWarning
from jtite_jax.report.html import as_html
from jtite_jax.study.labels import plainly

# One at a time, as each job uses every core.
_WORKER = ThreadPoolExecutor(1, "jtite-app")
_UNFINISHED: set["asyncio.Task[None]"] = set()  # the event loop itself holds them only weakly
_HEARD: dict[bool, list[str]] = {}  # on the page's thread, and on all others


class Outcome(NamedTuple):
    question: Any
    html: str = ""
    value: Any = None
    error: str = ""


class Run:
    """A job on its way: how far it has come, and the way to end it."""

    def __init__(self, question: Any) -> None:
        self.question, self.done, self.total = question, 0, 0
        self.has_begun = self.is_cancelled = False

    def __call__(self, done: int, total: int) -> None:
        self.done, self.total = done, total
        if self.is_cancelled:
            raise InputError("Cancelled.")


Made = tuple[Iterable[Block], Any]  # what to show, and what to keep
Job = Callable[[Run], Made]


class Task:
    """It belongs to no page, so a job goes on through a reload."""

    def __init__(self) -> None:
        self.running = reactive.value[Run | None](None)
        self.failure = reactive.value[Outcome | None](None)  # of the last job
        self.outcomes = reactive.value[list[Outcome]]([])  # the last two, the latest first

    @property
    def latest(self) -> Outcome | None:
        return next(iter(self.outcomes()), None)

    def shown(self) -> TagChild:
        return self.latest and ui.div(ui.HTML(self.latest.html))

    def answer(self, question: Any) -> Outcome | None:
        """To this very question, or none."""
        outcomes = filter(None, (self.failure(), self.latest))
        return next((outcome for outcome in outcomes if outcome.question == question), None)

    def start(self, question: Any, job: Job, pause: float = 0) -> None:
        """Whatever it was doing is dropped; so a `pause` lets a newer job take this one's place."""
        self.cancel()
        self.failure.set(None)
        self.running.set(run := Run(question))
        finishing = asyncio.create_task(self._finish(run, job, pause), context=Context())
        _UNFINISHED.add(finishing)
        finishing.add_done_callback(_UNFINISHED.discard)

    def keep_up(self, question: Any, job: Job, pause: float) -> None:
        with reactive.isolate():
            run = self.running()
            if self.answer(question):
                self.cancel()
            elif not run or run.question != question:
                self.start(question, job, pause)

    def cancel(self) -> None:
        with reactive.isolate():
            if run := self.running():
                run.is_cancelled = True
                self.running.set(None)

    def clear(self) -> None:
        self.cancel()
        self.failure.set(None)
        self.outcomes.set([])

    async def _finish(self, run: Run, job: Job, pause: float) -> None:
        await asyncio.sleep(pause)
        try:
            loop = asyncio.get_running_loop()
            outcome = await loop.run_in_executor(_WORKER, _carry_out, run, job)
        except asyncio.CancelledError:  # the server is ending, and no simulation may hold it up
            run.is_cancelled = True
            raise
        async with reactive.lock():
            if run.is_cancelled:
                return
            self.running.set(None)
            if outcome.error:
                self.failure.set(outcome)
            else:
                with reactive.isolate():
                    self.outcomes.set([outcome, *self.outcomes()[:1]])
            await reactive.flush()


def _carry_out(run: Run, job: Job) -> Outcome:
    run.has_begun = True
    with hearing() as heard:
        try:
            run(0, 0)
            blocks, value = job(run)
            html = as_html(blocks)
        except InputError as error:
            return Outcome(run.question, error=plainly(str(error)))
        except Exception as error:  # or the page would wait for ever
            logging.exception("a job of the app failed")
            return Outcome(run.question, error=f"This failed: {error!r:.300}")
    warned = as_html(Text(plainly(message), "warning") for message in dict.fromkeys(heard))
    return Outcome(run.question, warned + html, value)


def _on_the_page() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def hearing() -> Iterator[list[str]]:
    """Our warnings meanwhile. `catch_warnings` would mix those of a job with the page's."""
    _HEARD[_on_the_page()] = heard = list[str]()
    try:
        yield heard
    finally:
        del _HEARD[_on_the_page()]


@contextmanager
def warnings_for_the_page() -> Iterator[None]:
    """While the app is served."""
    show = warnings.showwarning

    def hear(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if category is JtiteWarning:
            _HEARD.get(_on_the_page(), []).append(str(message))
        else:
            show(message, category, *rest, **named)

    with warnings.catch_warnings():
        warnings.simplefilter("always", JtiteWarning)
        warnings.showwarning = hear
        yield
