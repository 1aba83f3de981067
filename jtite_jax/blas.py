"""NumPy's products on one thread.

BLAS rounds otherwise for each number of threads, and its idle ones spin on the compiler's cores.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

_LOCK = Lock()
_holders = 0
_limit: Any = None


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own, which must be found too
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _hand_over() -> None:
    """threadpoolctl heeds only the thread that last set a limit, until that leaves a `with`."""
    with _controller().limit():
        pass


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so the first to come sets it and the last to go lifts it."""
    global _holders, _limit
    with _LOCK:
        if not _holders:
            _limit = _controller().limit(limits=1)
            _hand_over()
        _holders += 1
    try:
        yield
    finally:
        with _LOCK:
            _holders -= 1
            if not _holders:
                _limit.restore_original_limits()
                _hand_over()
