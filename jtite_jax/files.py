"""Reading users' files whatever their encoding, and writing ours whole or not at all."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from jtite_jax.errors import InputError, warn

PARTIAL_SUFFIX = ".partial"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Upload(os.PathLike[str]):
    """A file that is kept at one path, and known to its owner by another name."""

    path: Path
    name: str

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return self.name


def read_bytes(path: Path, megabytes: int, source: str | None = None) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(megabytes * 2**20 + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > megabytes * 2**20:
        raise InputError(f"{source or path}: larger than the limit of {megabytes} MB")
    return content


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text with plain line ends, and whether Windows-1252 had to be assumed."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    start = content[:200]
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    for candidate in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = content.decode(candidate)
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"'{candidate}' is not the name of a text encoding") from None
        text = text.lstrip("\ufeff").rstrip("\x1a\0")
        if "\0" not in text:
            lines = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            return lines, encoding is None and candidate == "cp1252"
    raise InputError(f"{source}: not text in {encoding or 'a known encoding'}; save it as UTF-8")


def warn_of_guess(source: str) -> None:
    warn([f"{source}: not UTF-8, so read as Windows-1252; --encoding names another code page"])


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once it is written in full."""
    partial = path.with_name(f".{path.name}{PARTIAL_SUFFIX}")
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"{path}: cannot be written: {cause}") from None
    finally:
        if partial.is_file():
            partial.unlink()


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with atomic(path) as partial:
        partial.write_bytes(text.encode(encoding))


@contextmanager
def locked(folder: Path, busy: str) -> Iterator[None]:
    """For one writer at a time; `busy` says why another is refused. A killed one holds no lock."""
    make_folder(folder)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder}: {busy}") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be used as a folder: {error.strerror}") from None
