"""Tasks in, results out: from the folder where they are saved, else from devices or a cluster."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any, Self

from jtite_jax.cache.store import versions
from jtite_jax.errors import whole_number
from jtite_jax.methods import sampler_settings
from jtite_jax.progress import Progress, Watcher
from jtite_jax.runtime.cluster import ClusterRunner
from jtite_jax.runtime.devices import choose_sampler
from jtite_jax.runtime.folder import RESULTS_FORMAT, Folder, claim
from jtite_jax.runtime.local import LocalRunner
from jtite_jax.runtime.tasks import CHUNK_TRIALS, Arrays, Task
from jtite_jax.study.study import Study
from jtite_jax.version import __version__


class Session(ExitStack):
    """The resources of one run of many trials."""

    def __init__(
        self, seed: int, sampler: str, device: str, scheduler: Any, progress: Watcher
    ) -> None:
        super().__init__()
        self.seed = whole_number("seed", seed, 0, 2**63 - 1)
        choose_sampler(sampler, "cpu")  # refuse a wrong name before waiting for a cluster
        self.shows_progress = progress
        self.folder: Folder | None = None
        self.runner: LocalRunner | ClusterRunner
        with ExitStack() as opened:
            if scheduler is None:
                self.runner = LocalRunner(device)
            else:
                self.runner = ClusterRunner(scheduler, device)
                opened.callback(self.runner.close)
            self.device = self.runner.describe()
            self.enter_context(opened.pop_all())
        self.sampler = choose_sampler(sampler, self.device["platform"])
        if progress is True and sampler == "auto" and self.sampler == "nuts":
            print(
                "note: auto is nuts on this device; --sampler importance is far cheaper",
                file=sys.stderr,
            )
        self.chunk_trials = CHUNK_TRIALS[self.sampler]

    def __enter__(self) -> Self:
        return self

    def begin(
        self,
        study: Study,
        what: dict[str, Any],
        out: str | PathLike[str] | None,
        outputs: tuple[str, ...],
    ) -> dict[str, Any]:
        """Claim the folder, if there is one, and return the start of the run's record."""
        identity = what | {
            "seed": self.seed,
            "sampler": self.sampler,
            "sampler_settings": sampler_settings(study, self.sampler),
            "release": __version__,
        }
        if out is not None:
            self.folder = self.enter_context(claim(Path(out).expanduser(), identity, outputs))
        return (
            {"format_version": RESULTS_FORMAT}
            | identity
            | {"versions": versions(), "device": self.device}
        )

    def run(self, tasks: list[Task], title: str) -> Iterator[tuple[Task, Arrays]]:
        """Every task's results, in no fixed order."""
        missing = []
        for task in tasks:
            arrays = self.folder.load(task) if self.folder else None
            if arrays is None:
                missing.append(task)
            else:
                yield task, arrays
        # The yardstick is quick, and would only make the count differ from what was asked for.
        total, left = (sum(t.trials for t in some if t.job.design) for some in (tasks, missing))
        with Progress(title, total, total - left, self.shows_progress) as progress:
            for task, arrays in self.runner.run(missing):
                if self.folder:
                    self.folder.save(task, arrays)
                if task.job.design:
                    progress.advance(task.trials)
                yield task, arrays
