"""Tasks in, results out: from the folder where they are saved, else from devices or a cluster."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from os import PathLike
from pathlib import Path
from typing import Any

from jtite_jax.blas import one_blas_thread
from jtite_jax.cache.store import versions
from jtite_jax.errors import warn, whole_number
from jtite_jax.methods import checksums, has_sampler, sampler_settings
from jtite_jax.progress import Progress, Watcher
from jtite_jax.runtime.cluster import ClusterRunner
from jtite_jax.runtime.devices import choose_sampler
from jtite_jax.runtime.folder import RESULTS_FORMAT, claim, load_chunk, save_chunk, saved_sampler
from jtite_jax.runtime.local import LocalRunner
from jtite_jax.runtime.tasks import CHUNK_TRIALS, Arrays, Task
from jtite_jax.study.study import Study
from jtite_jax.version import __version__

_AUTO_IS_NUTS = (
    "on this device the sampler auto is nuts. The sampler importance takes far less time, and is "
    "as accurate up to 150 patients. Name either sampler, and this warning goes."
)
_BEGUN_BY_NUTS = (
    "the folder's run began with the sampler nuts, and so goes on with it. A new folder would use "
    "importance, which takes far less time."
)


class Session(ExitStack):
    """The resources of one run of many trials."""

    def __init__(
        self, seed: int, sampler: str, device: str, scheduler: Any, progress: Watcher
    ) -> None:
        super().__init__()
        self.seed = whole_number("seed", seed, 0, 2**63 - 1)
        choose_sampler(sampler, "cpu")  # refuse a wrong name before waiting for a cluster
        self.shows_progress = progress
        self.folder: Path | None = None
        self.runner: LocalRunner | ClusterRunner
        with ExitStack() as opened:
            if scheduler is None:
                self.runner = LocalRunner(device)
            else:
                self.runner = ClusterRunner(scheduler, device)
                opened.callback(self.runner.close)
            self.device = self.runner.describe()
            self.enter_context(opened.pop_all())
        self.enter_context(one_blas_thread())
        self.sampler = choose_sampler(sampler, self.device["platform"])
        self.is_auto = sampler == "auto"
        self.has_warned = self.has_begun = False

    @property
    def chunk_trials(self) -> int:
        return CHUNK_TRIALS[self.sampler]

    def begin(
        self,
        study: Study,
        what: dict[str, Any],
        out: str | PathLike[str] | None,
        outputs: tuple[str, ...],
        varied: Iterable[Study] = (),
    ) -> dict[str, Any]:
        """Claim the folder, if there is one, and return the start of the run's record."""
        path = None if out is None else Path(out).expanduser()
        # A run keeps its sampler, so that it can be resumed on another kind of device.
        if self.is_auto and path:
            self.sampler = saved_sampler(path) or self.sampler
        identity = what | {
            "seed": self.seed,
            "sampler": self.sampler,
            "sampler_settings": sampler_settings(study, self.sampler),
            "release": __version__,
        }
        if code := checksums([study, *varied]):
            identity["code"] = code
        if path:
            self.folder = self.enter_context(claim(path, identity, outputs))
        return (
            {"format_version": RESULTS_FORMAT}
            | identity
            | {"versions": versions(), "device": self.device}
        )

    def _warn_of_unasked_nuts(self) -> None:
        if self.is_auto and self.sampler == "nuts" and not self.has_warned:
            self.has_warned = True
            is_default = choose_sampler("auto", self.device["platform"]) == "nuts"
            warn([_AUTO_IS_NUTS if is_default else _BEGUN_BY_NUTS])

    def run(self, tasks: list[Task], title: str) -> Iterator[tuple[Task, Arrays]]:
        """Every task's results, in no fixed order."""
        missing = []
        for task in tasks:
            arrays = load_chunk(self.folder, task) if self.folder else None
            if arrays is None:
                missing.append(task)
            else:
                yield task, arrays
        if any(job.design and has_sampler(job.study, job.design) for job, _ in missing):
            self._warn_of_unasked_nuts()
        # The benchmark is quick, and would only make the count differ from what was asked for.
        total, left = (sum(t.trials for t in some if t.job.design) for some in (tasks, missing))
        with (
            Progress(title, total, total - left, self.shows_progress) as progress,
            closing(self.runner.run(missing, lambda: progress.advance(0))) as results,
        ):
            if left and not self.has_begun:
                self.has_begun = True
                progress.announce()
            for task, arrays in results:
                if self.folder:
                    save_chunk(self.folder, task, arrays)
                if task.job.design:
                    progress.advance(task.trials)
                yield task, arrays
