"""Files for the browser. One is made only of what holds now, and a failure says why."""

import base64
import operator
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from shiny import reactive

from jtite_jax.app.page import Marks, Page, attempt
from jtite_jax.app.work import Run, Task
from jtite_jax.errors import InputError

Write = Callable[[Any, Path], object]


def offer(
    page: Page,
    action: str,
    name: str,
    source: Callable[[], Any],
    write: Write,
    slow: bool = False,
    note: Callable[[], str] = str,
    version: Callable[[], Any] | None = None,
    is_outdated: Callable[[Any, Any], bool] = operator.ne,
) -> Callable[[], Any]:
    """`source` gives what the file is made of, or raises the reason why there is none.

    `version` gives what the file rests on, where the same inputs may give another `source`. It raises
    while that is not known, and then the saved file is not judged. Returns the saved file's version.
    """
    task, now = Task(), reactive.calc(lambda: attempt(source))
    version_now = reactive.calc(lambda: attempt(version or source))
    saved = reactive.value[Any](None)
    failure = reactive.value[tuple[Any, str] | None](None)  # what was asked for, and why it failed
    page.session.on_ended(task.cancel)

    async def deliver(made_of: Any, content: bytes | None, error: str = "") -> None:
        failure.set((made_of, error) if error else None)
        if content is not None:
            saved.set(version_now())
            message = {"name": name, "content": base64.b64encode(content).decode()}
            await page.session.send_custom_message("file", dict(message))

    @reactive.effect
    @reactive.event(page.input[action])
    async def _asked() -> None:
        made_of = now()

        def job(_: Run | None = None) -> tuple[tuple[()], bytes]:
            return (), _written(write, made_of, name)

        if isinstance(made_of, InputError):
            await deliver(made_of, None, str(made_of))
        elif slow:
            task.start(made_of, job)
        elif isinstance(made := attempt(job), InputError):
            await deliver(made_of, None, str(made))
        else:
            await deliver(made_of, made[1])

    @reactive.effect
    async def _made() -> None:
        if outcome := task.failure() or task.latest:
            with reactive.isolate():
                task.clear()
                if outcome.question != now():
                    await deliver(now(), None, "Something changed while it was written.")
                else:
                    await deliver(outcome.question, outcome.value, outcome.error)

    def marks() -> Marks:
        made_of, error = failure() or (None, "")
        if error and (made_of is now() or made_of == now()):
            return {action: ("error", f"Not saved. {error}")}
        is_known = saved() is not None and not isinstance(version_now(), InputError)
        is_stale = is_known and is_outdated(saved(), version_now())
        stale = "The file that you saved is out of date. " if is_stale else ""
        if isinstance(now(), InputError):
            # A quick file's button stays, so that pressing it gives the reason.
            if not slow:
                return {action: ("warning" if stale else "", stale)}
            return {action: ("withdrawn", f"{stale}{now()}")}
        if task.running():
            return {action: ("note", "Writing it, once any other work has ended.")}
        return {action: ("warning", f"{stale}Download it again.") if stale else ("note", note())}

    page.mark(marks)
    return saved


def _written(write: Write, made_of: Any, name: str) -> bytes:
    try:
        with tempfile.TemporaryDirectory() as folder:
            write(made_of, Path(folder, name))
            return Path(folder, name).read_bytes()
    except OSError as error:
        raise InputError(f"The temporary folder cannot be written: {error.strerror}.") from None
