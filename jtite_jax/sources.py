"""The files on which a cached result can depend, and whether they are still as this process found them."""

import os
from pathlib import Path

# No `Program`'s function lies in these layers, nor a `remembered` one, and no other layer imports them.
NEVER_TRACED = (
    *("cli", "app", "verification", "api", "report"),
    *("meeting", "calibration", "results", "listing", "runtime"),
)
_PACKAGE = Path(__file__).parent
FILES = sorted(
    path
    for path in _PACKAGE.rglob("*.py")
    if path.relative_to(_PACKAGE).parts[0] not in NEVER_TRACED
)


def _stamps() -> list[tuple[int, int, int]] | None:
    try:
        return [(s.st_mtime_ns, s.st_size, s.st_ino) for s in map(os.stat, FILES)]
    except OSError:
        return None


_AT_IMPORT = _stamps()


def unchanged() -> bool:
    """If not, the running code may be the old, or a mixture, as modules are imported on first use."""
    return _AT_IMPORT is not None and _stamps() == _AT_IMPORT
