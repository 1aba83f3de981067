"""A bounded store on disk whose entries can be neither stale nor damaged when they are used."""

import hashlib
import os
import pickle
import platform
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from jtite_jax import sources
from jtite_jax.blas import one_blas_thread
from jtite_jax.version import __version__

MAX_MEGABYTES = 500
_DIGEST_BYTES = 32
Value = TypeVar("Value")


def versions() -> dict[str, str]:
    """Of what is imported, which an upgrade under a running process leaves as it was."""
    return {"jtite-jax": __version__} | {
        name: getattr(sys.modules.get(name), "__version__", None) or version(name)
        for name in ("jax", "jaxlib", "blackjax", "numpy", "scipy")
    }


@cache
def _fingerprint() -> bytes:
    """Of our code."""
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources.FILES)).digest()


@cache
def _machine() -> str:
    """A home may be shared by unlike machines."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        processor = platform.processor() + platform.node()
    return repr((sys.version, platform.machine(), processor))


def _path(key: str, any_code: bool = False) -> Path:
    """Or an OSError, where the store is not to be used."""
    code = b"" if any_code else _fingerprint()
    name = hashlib.sha256(code + repr((_machine(), versions(), key)).encode()).hexdigest()
    if not sources.unchanged():
        raise OSError("the files no longer tell which code is running")
    chosen = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    folder = (Path(chosen) if chosen else Path.home() / ".cache") / "jtite-jax"
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    # Entries hold code, so a folder that anyone but the user or root can write is not used.
    if sys.platform != "win32" and (
        folder.stat().st_uid not in (0, os.getuid()) or folder.stat().st_mode & 0o022
    ):
        raise PermissionError(folder)
    return folder / name


def sealed(name: str, payload: bytes) -> bytes:
    """Behind a digest, which shows any damage, or a move to another name."""
    return hashlib.sha256(name.encode() + payload).digest() + payload


def unsealed(name: str, content: bytes) -> bytes | None:
    """The payload, if it is as it was sealed."""
    payload = content[_DIGEST_BYTES:]
    return payload if content == sealed(name, payload) else None


def load(key: str, any_code: bool = False) -> Any:
    """The entry, or None if it is missing or damaged; saving it again then replaces it.

    `any_code` is for an entry that its key alone defines, and that so outlives an edit of our code.
    """
    with suppress(OSError, RuntimeError):
        path = _path(key, any_code)
        if payload := unsealed(path.name, path.read_bytes()):
            with suppress(OSError):  # the store may be read-only
                os.utime(path)  # the least recently used go first
            return pickle.loads(payload)
    return None


def save(key: str, value: object, any_code: bool = False) -> None:
    """Without a home, or with a full disk, nothing is kept and nothing fails."""
    with suppress(OSError, RuntimeError):
        path, payload = _path(key, any_code), pickle.dumps(value)
        handle, partial = tempfile.mkstemp(dir=path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(sealed(path.name, payload))
            os.replace(partial, path)
        finally:
            Path(partial).unlink(missing_ok=True)
        _prune(path.parent)


def _prune(folder: Path) -> None:
    entries = [(entry.stat(), entry.path) for entry in os.scandir(folder) if entry.is_file()]
    room = MAX_MEGABYTES * 2**20
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        room -= status.st_size
        if room < 0:
            os.unlink(path)


def remembered(function: Callable[..., Value], *arguments: object) -> Value:
    """`function(*arguments)`, computed once. The arguments are arrays, numbers and tuples of them."""
    key = f"{function.__qualname__} {hashlib.sha256(_spelling(arguments)).hexdigest()}"
    value: Value | None = load(key)
    if value is None:
        with one_blas_thread():
            value = function(*arguments)
        save(key, value)
    return value


def _spelling(value: Any) -> bytes:
    if isinstance(value, tuple):
        return b"%s(%s)" % (type(value).__name__.encode(), b",".join(map(_spelling, value)))
    if hasattr(value, "tobytes"):
        return f"{value.dtype}{value.shape}".encode() + bytes(value.tobytes())
    return repr(value).encode()
