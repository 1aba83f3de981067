"""Run the same tasks on Dask workers. Tasks and results travel by value: no disk is shared."""

import time
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from threading import Lock
from typing import Any

from jtite_jax.cache.store import versions
from jtite_jax.errors import InputError, warn
from jtite_jax.runtime import sizing
from jtite_jax.runtime.local import LocalRunner
from jtite_jax.runtime.tasks import Arrays, Task, batches

CONNECT_SECONDS = 10
WORKER_SECONDS = 600  # a batch queue may take this long to start the first worker
WARN_SECONDS = 60  # without a worker that can work; after WORKER_SECONDS of that the run fails
_POLL_SECONDS = 1
_BATCHES_PER_WORKER = 4
_MUST_MATCH = ("jtite-jax", "jax", "jaxlib", "blackjax")
_DEVICES_BUSY = Lock()  # one batch already uses all of a worker's devices


def version_fault(expected: dict[str, str], found: dict[str, str]) -> str | None:
    for name in _MUST_MATCH:
        if found.get(name) != expected[name]:
            return f"has {name} {found.get(name, 'missing')}, but this run uses {expected[name]}"
    return None


def _survey(device: str) -> tuple[dict[str, str], dict[str, Any]]:
    return versions(), LocalRunner(device).describe()


def _work(batch: list[Task], device: str, expected: dict[str, str]) -> list[Arrays]:
    # Checked again here, because a worker can join after the survey.
    if fault := version_fault(expected, versions()):
        raise InputError(f"a worker {fault}")
    with _DEVICES_BUSY:
        return [arrays for _, arrays in LocalRunner(device).run(batch)]


class ClusterRunner:
    def __init__(self, scheduler: Any, device: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                'a scheduler needs the cluster extra: pip install ".[cluster]"'
            ) from None
        self.device, self.owns_client = device, isinstance(scheduler, str)
        self.client = scheduler
        if self.owns_client:
            try:
                self.client = distributed.Client(
                    scheduler, timeout=CONNECT_SECONDS, set_as_default=False
                )
            except (OSError, ValueError, RuntimeError, TypeError) as error:
                raise InputError(
                    f"the scheduler at {scheduler} cannot be reached: {error}"
                ) from None
        elif not isinstance(scheduler, distributed.Client):
            raise InputError("scheduler must be an address or a distributed.Client")

    def close(self) -> None:
        if self.owns_client:
            self.client.close()

    def describe(self) -> dict[str, Any]:
        """The first worker's devices, once every worker is known to run the same code."""
        try:
            self.client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"no worker joined the scheduler in {WORKER_SECONDS} s") from None
        answers = self.client.run(_survey, self.device, on_error="return")
        for address, answer in answers.items():
            if isinstance(answer, BaseException):
                raise InputError(
                    f"the worker at {address} cannot run this release of jtite-jax: {answer}"
                )
            if fault := version_fault(versions(), answer[0]):
                raise InputError(f"the worker at {address} {fault}")
        self.workers = len(answers)
        self.worker: dict[str, Any] = next(iter(answers.values()))[1]
        return self.worker | {"workers": self.workers}

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Arrays]]:
        import distributed

        queue = self._batches(list(tasks))
        running: dict[Any, list[Task]] = {}

        def top_up() -> None:
            # A short queue keeps every worker busy, and memory flat however long the run.
            for batch in islice(
                queue,
                max(_BATCHES_PER_WORKER * max(len(self.client.nthreads()), 1) - len(running), 0),
            ):
                future = self.client.submit(_work, batch, self.device, versions(), pure=False)
                running[future] = batch

        try:
            top_up()
            while running:
                for future in self._next_finished(list(running)):
                    results = future.result()
                    yield from zip(running.pop(future), results, strict=True)
                top_up()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise InputError(f"the cluster failed: {error!r}. The same command resumes.") from None
        finally:
            if running and self.client.status == "running":
                self.client.cancel(list(running))

    def _next_finished(self, futures: list[Any]) -> set[Any]:
        """Wait for some; but not in silence, nor for ever, while no worker is making progress."""
        import distributed

        working, warned = time.monotonic(), False
        while True:
            try:
                with self.client.as_current():
                    return set(distributed.wait(futures, _POLL_SECONDS, "FIRST_COMPLETED").done)
            except TimeoutError:
                states = [w["status"] for w in self.client.scheduler_info(-1)["workers"].values()]
            if "running" in states:
                working, warned = time.monotonic(), False
            idle = time.monotonic() - working
            cause = (
                "every worker is paused or closing, as when memory runs short (start workers "
                "with --memory-limit 0)"
                if states
                else "no worker is left"
            )
            if idle > WORKER_SECONDS:
                raise InputError(f"the cluster has stalled: {cause}. The same command resumes.")
            if idle > WARN_SECONDS and not warned:
                warned = True
                warn([f"{cause}; waiting up to {WORKER_SECONDS} s for that to change"])

    def _batches(self, tasks: list[Task]) -> Iterator[list[Task]]:
        return share_out(
            tasks, self.workers, self.worker["count"], self.worker["memory"] is not None
        )


def share_out(
    tasks: list[Task], workers: int, devices: int, accelerated: bool
) -> Iterator[list[Task]]:
    """Batches no larger than a worker runs at once, and small enough that every worker gets some."""
    most = devices * (sizing.MAX_LANES if accelerated else sizing.CPU_LANES)
    rounds = 1 if accelerated else _BATCHES_PER_WORKER  # an accelerator is quick only when full
    for _, own in groupby(tasks, key=lambda task: task.job.design):
        alike = list(own)
        yield from batches(
            alike, min(most, sum(task.trials for task in alike) // (workers * rounds))
        )
