"""`load_results`."""

from os import PathLike
from pathlib import Path
from typing import Any

from jtite_jax.results.record import finished_record
from jtite_jax.results.results import load_simulation
from jtite_jax.results.sweep_folder import load_sweep


def load_results(folder: str | PathLike[str]) -> Any:
    """Open a folder that `simulate`, `sweep` or `stress` wrote, as what that function returned.

    Args:
        folder: Its path.
    """
    path = Path(folder).expanduser().absolute()
    run = finished_record(path)
    load = load_sweep if run.get("kind") in ("sweep", "stress") else load_simulation
    return load(path, run)
