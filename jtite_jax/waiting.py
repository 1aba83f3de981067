"""Waiting for other threads in short turns, as Windows lets no Ctrl-C into a wait without an end."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

_TURN_SECONDS = 0.2
Item = TypeVar("Item")
Result = TypeVar("Result")


def result_of(future: Future[Result], meanwhile: Callable[[], None] = lambda: None) -> Result:
    while not future.done() and not wait([future], _TURN_SECONDS).done:
        meanwhile()
    return future.result(0)


def side_by_side(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item, in a thread of its own."""
    pool = ThreadPoolExecutor(len(items))
    started = [pool.submit(function, item) for item in items]
    pool.shutdown(wait=False)
    return [result_of(future) for future in started]
