"""A folder that one run at a time writes, in pieces that survive any interruption."""

import io
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jtite_jax.cache.store import sealed, unsealed
from jtite_jax.errors import InputError, warn
from jtite_jax.files import atomic, decode, locked, make_folder, read_bytes, write_text
from jtite_jax.runtime.tasks import CHUNK_TRIALS, Arrays, Task
from jtite_jax.study.calibration import dotted

RESULTS_FORMAT = 1
RECORD = "run.json"  # written last: its presence says that the results beside it are whole
CHUNKS = "chunks"
_BEGUN = "begun.json"


def read_record(path: Path) -> dict[str, Any]:
    try:
        record = json.loads(decode(read_bytes(path, 100), str(path)))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: damaged: {error}") from None
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        raise InputError(f"{path}: not the record of a jtite run")
    if record["format_version"] != RESULTS_FORMAT:
        raise InputError(
            f"{path}: has format {record['format_version']}, and this release reads "
            f"{RESULTS_FORMAT}; upgrade jtite-jax"
        )
    return record


def write_record(path: Path, record: dict[str, Any]) -> None:
    write_text(path, json.dumps({"format_version": RESULTS_FORMAT} | record, indent=1) + "\n")


def save_chunk(folder: Path, task: Task, arrays: Arrays) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    with atomic(_chunk(folder, task)) as partial:
        partial.write_bytes(sealed(task.name, zlib.compress(buffer.getvalue(), 1)))


def load_chunk(folder: Path, task: Task) -> Arrays | None:
    """The task's saved results, if they are there and whole."""
    path = _chunk(folder, task)
    if not path.exists():
        return None
    if (payload := unsealed(task.name, read_bytes(path, 1000))) is None:
        warn([f"{path}: damaged, so its trials are run again"])
        return None
    return dict(np.load(io.BytesIO(zlib.decompress(payload))))


def _chunk(folder: Path, task: Task) -> Path:
    return folder / CHUNKS / f"{task.name}.chunk"


@contextmanager
def claim(path: Path, identity: dict[str, Any], outputs: tuple[str, ...]) -> Iterator[Path]:
    """Lock the folder for a run with this identity, or refuse and leave it as it is."""
    _check(path, identity, outputs)
    with locked(path, "another run is writing to this folder"):
        _check(path, identity, outputs)  # another run may have finished in between
        make_folder(path / CHUNKS)
        write_record(path / CHUNKS / _BEGUN, identity)
        yield path


def _record_of(path: Path) -> dict[str, Any] | None:
    """Of the run whose work is in the folder. One that saved nothing has no claim to it."""
    if (path / RECORD).is_file():
        return read_record(path / RECORD)
    begun = path / CHUNKS / _BEGUN
    return read_record(begun) if begun.is_file() and _has_chunks(path) else None


def _has_chunks(path: Path) -> bool:
    return any((path / CHUNKS).glob("*.chunk"))


def saved_sampler(path: Path) -> str | None:
    sampler = (_record_of(path) or {}).get("sampler")
    return sampler if sampler in tuple(CHUNK_TRIALS) else None


def _check(path: Path, identity: dict[str, Any], outputs: tuple[str, ...]) -> None:
    if (stored := _record_of(path)) is None:
        # Chunks do not name their study, so without a record they cannot be trusted.
        strangers = [name for name in outputs if (path / name).exists()]
        if _has_chunks(path):
            strangers.append(CHUNKS)
        if strangers:
            raise InputError(
                f"{path}: holds {strangers[0]} of unknown origin; choose another folder"
            )
        return
    if stored.get("release") != identity["release"]:
        raise InputError(
            f"{path}: was written by release {stored.get('release')!s:.20}, and {identity['release']} cannot "
            "add to it, as a close decision may differ between the two; choose another folder"
        )
    require_same_run(path, stored, identity)


def edited(method: str) -> str:
    return f"was run with other code for the method {method}, or with another release of JAX"


def require_same_run(path: Path, stored: dict[str, Any], identity: dict[str, Any]) -> None:
    theirs = dotted({key: stored.get(key) for key in identity})
    ours = dotted(json.loads(json.dumps(identity)))
    for key in ours | theirs:
        if ours.get(key) != theirs.get(key) and not key.startswith("study.listing."):
            if key.startswith("code."):
                raise InputError(
                    f"{path}: {edited(key.removeprefix('code.'))}; choose another folder"
                )
            there, here = (f"{side.get(key, 'absent')!s:.60}" for side in (theirs, ours))
            raise InputError(
                f"{path}: holds a different run ({key} is {there} there and {here} here); "
                "choose another folder"
            )
