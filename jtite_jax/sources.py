"""Whether the package's files are still those that this process began with."""

import os
from pathlib import Path

FILES = sorted(Path(__file__).parent.rglob("*.py"))


def _stamps() -> list[tuple[int, int, int]] | None:
    try:
        return [(s.st_mtime_ns, s.st_size, s.st_ino) for s in map(os.stat, FILES)]
    except OSError:
        return None


_AT_IMPORT = _stamps()


def unchanged() -> bool:
    """If not, the running code may be the old, or a mixture, as modules are imported on first use."""
    return _AT_IMPORT is not None and _stamps() == _AT_IMPORT
