"""Reading users' files whatever their encoding, and writing ours whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import chardet
from filelock import FileLock, Timeout

from jtite_jax.errors import InputError, warn

PARTIAL_SUFFIX = ".partial"
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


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


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    """With plain line ends."""
    if encoding is None:
        sample = content + content[:4]  # or a last byte could pass for UTF-8 that is cut short
        guess = chardet.detect(sample, include_encodings=_ENCODINGS, max_bytes=len(sample) + 1)
        encoding = guess["encoding"] or "utf-8"
        if encoding == "Windows-1252":
            warn_of_guess(source)
    try:
        text = content.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
    except UnicodeError:
        raise InputError(f"{source}: not text in {encoding}; save it as UTF-8") from None
    except LookupError:
        raise InputError(f"'{encoding}' is not the name of a text encoding") from None
    if "\0" in text:
        raise InputError(f"{source}: has NUL characters, so it is not text; save it as UTF-8")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def warn_of_guess(source: str) -> None:
    warn([f"{source}: not UTF-8, so read as Windows-1252; if letters look wrong, save it as UTF-8"])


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
