"""How many CPU cores this process may really use."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path, PurePosixPath


def usable_cores(root: Path = Path("/")) -> int:
    """Those it is scheduled on, or fewer if a container's quota allows no more."""
    visible = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return min([visible, *_quotas(root)])


def _quotas(root: Path) -> list[int]:
    """In whole cores, of this process's control groups and their parents, in either version."""
    groups = {PurePosixPath("/")}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            path = PurePosixPath(line.split(":", 2)[-1])
            groups |= {path, *path.parents}
    quotas = []
    for group in (str(group).lstrip("/") for group in groups):
        new, old = (root / "sys/fs/cgroup" / part / group for part in ("", "cpu"))
        for files in ([new / "cpu.max"], [old / "cpu.cfs_quota_us", old / "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such file, or "max" for no quota
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                if quota > 0:
                    quotas.append(math.ceil(quota / period))
    return quotas
