"""Run the same tasks on Dask workers. Tasks and results travel by value: no disk is shared."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Generator, Iterable
from contextlib import suppress
from functools import lru_cache
from itertools import takewhile
from threading import Lock
from typing import Any, NamedTuple
from uuid import uuid4

from jtite_jax.blas import one_blas_thread
from jtite_jax.cache.backend import start_jax
from jtite_jax.cache.store import versions
from jtite_jax.errors import InputError, warn
from jtite_jax.methods import checksum_of
from jtite_jax.runtime import sizing, stalls
from jtite_jax.runtime.devices import fell_back
from jtite_jax.runtime.local import LocalRunner, Pulse, cut_batches
from jtite_jax.runtime.tasks import Arrays, Job, Task, batches
from jtite_jax.study.methods import REGISTERED

CONNECT_SECONDS = 10
_POLL_SECONDS = 1
_ROUNDS = 8  # batches for each CPU worker, at least, so that some are left for those who join late
_MOST_LOSSES = 4  # of one task: it may be what kills the workers
_MUST_MATCH = ("jtite-jax", "jax", "jaxlib", "blackjax")
_DEVICES_BUSY = Lock()  # one batch already uses all of a worker's devices


def version_fault(expected: dict[str, str], installed: dict[str, str]) -> str | None:
    for name in _MUST_MATCH:
        if installed.get(name) != expected[name]:
            return (
                f"has {name} {installed.get(name, 'missing')}, but this run uses {expected[name]}"
            )
    return None


class _Device(NamedTuple):
    """What a run asks its workers for."""

    kind: str
    run: str  # so that a shortage of memory in one run does not slow the next


@lru_cache(maxsize=8)
def _runner(device: _Device) -> LocalRunner:
    """A worker keeps it from batch to batch, with what it has learnt of the device's memory."""
    return LocalRunner(device.kind)


def _survey(device: _Device) -> tuple[dict[str, str], dict[str, Any], str | None]:
    return versions(), _runner(device).describe(), start_jax()


class _Answer(NamedTuple):
    arrays: list[Arrays]
    most_lanes: int | None  # if the worker has run out of memory
    fault: str | None  # if its accelerator did not start


def _checksum(job: Job) -> str | None:
    return checksum_of(job.study, job.design) if job.design else None


def _require_code(job: Job, expected: str) -> None:
    method = job.study.designs[str(job.design)].method
    if _checksum(job) != expected:
        fault = "has other code for" if method in REGISTERED else "lacks"
        raise InputError(
            f"a worker {fault} the method {method}. Start each worker with the file that registers it: "
            "dask worker ADDRESS --preload FILE.py. The same command resumes."
        )


def _work(
    batch: list[Task], device: _Device, expected: dict[str, str], checksum: str | None = None
) -> _Answer:
    import distributed

    # Checked again here, because a worker can join after the survey.
    if fault := version_fault(expected, versions()):
        raise InputError(f"a worker {fault}")
    if checksum:
        _require_code(batch[0].job, checksum)
    metrics, runner = distributed.get_worker().metrics, _runner(device)

    def pulse() -> None:
        now = time.time()
        metrics[stalls.PULSE] = lambda _: now

    with _DEVICES_BUSY, one_blas_thread():
        pulse()
        done = [arrays for _, arrays in runner.run(batch, pulse)]
    return _Answer(done, runner.most_lanes, start_jax())


class ClusterRunner:
    def __init__(self, scheduler: Any, device: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                'a scheduler needs the cluster extra: pip install ".[cluster]"'
            ) from None
        self.device, self.owns_client = _Device(device, uuid4().hex), isinstance(scheduler, str)
        self.fallen_back: set[str] = set()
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
        """The first worker's devices. `workers` goes on counting while more join."""
        try:
            self.client.wait_for_workers(1, timeout=stalls.WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"no worker joined the scheduler in {stalls.WORKER_SECONDS} s"
            ) from None
        answers = self.client.sync(self._answers, list(self._workers()))
        if not answers:
            raise InputError(f"no worker of the cluster answered in {stalls.WORKER_SECONDS} s")
        for address, answer in answers.items():
            if isinstance(answer, BaseException):
                raise InputError(
                    f"the worker at {address} cannot run this release of jtite-jax: {answer}"
                )
            if fault := version_fault(versions(), answer[0]):
                raise InputError(f"the worker at {address} {fault}")
            self._tell_of_fallback(address, answer[2])
        self.described: dict[str, Any] = next(iter(answers.values()))[1] | {"workers": len(answers)}
        return self.described

    def _tell_of_fallback(self, worker: str, fault: str | None) -> None:
        if fault and self.device.kind == "auto" and worker not in self.fallen_back:
            self.fallen_back.add(worker)
            warn([f"the worker at {worker}: {fell_back(fault)}"])

    def _workers(self) -> dict[str, Any]:
        return dict(self.client.scheduler_info(-1)["workers"])

    async def _answers(self, addresses: list[str]) -> dict[str, Any]:
        """The survey of each worker that answers in time."""
        asked = [
            asyncio.ensure_future(
                self.client.run(_survey, self.device, workers=[address], on_error="return")
            )
            for address in addresses
        ]
        await asyncio.wait(
            asked, timeout=stalls.WORKER_SECONDS, return_when=asyncio.FIRST_COMPLETED
        )
        answered, silent = await asyncio.wait(asked, timeout=CONNECT_SECONDS)
        for question in silent:
            question.cancel()
        return {k: v for ask in asked if ask in answered for k, v in ask.result().items()}

    def run(self, tasks: Iterable[Task], meanwhile: Pulse) -> Generator[tuple[Task, Arrays]]:
        """Each batch is cut when a worker has room for it, for as many workers as there are by then."""
        import distributed

        queue, watch, losses = deque(tasks), stalls.Watch(), Counter[str]()
        total, accelerated = sum(t.trials for t in queue), self.described["memory"] is not None
        running: dict[Any, tuple[str, list[Task]]] = {}  # each future's worker and batch
        cuts: set[int | None] = set()
        try:
            while queue or running:
                workers = self._workers()
                usable, stuck = watch.availability(workers, {w for w, _ in running.values()})
                self.described["workers"] = max(self.described["workers"], len(usable))
                for future, (worker, batch) in list(running.items()):
                    if not future.done() and (worker not in workers or worker in stuck):
                        future.cancel()
                        del running[future]
                        _take_back(batch, queue, losses)
                most = batch_trials(total, len(usable), self.described["count"], accelerated)
                # A CPU's batches are short, so a second one waits for it while the first travels.
                for depth in range(1 if accelerated else 2):
                    held = Counter(worker for worker, _ in running.values())
                    for worker in (w for w in usable if queue and held[w] <= depth):
                        batch = _next_batch(queue, most)
                        work = batch, self.device, versions(), _checksum(batch[0].job)
                        future = self.client.submit(_work, *work, pure=False, workers=[worker])
                        running[future] = worker, batch
                if not (finished := self._finished(list(running))):
                    meanwhile()
                for future in finished:
                    worker, batch = running.pop(future)
                    try:  # with a time limit, since its worker may have died and left no copy
                        answer = self._result(future, worker)
                    except (TimeoutError, distributed.KilledWorker):
                        future.cancel()
                        _take_back(batch, queue, losses)
                        continue
                    watch.progress(worker)
                    cuts.add(answer.most_lanes)
                    self._tell_of_fallback(worker, answer.fault)
                    yield from zip(batch, answer.arrays, strict=True)
        except (distributed.CancelledError, OSError) as error:
            raise InputError(f"the cluster failed: {error!r}. The same command resumes.") from None
        finally:
            if running and self.client.status == "running":
                self.client.cancel(list(running))
        if lanes := min(filter(None, cuts), default=None):
            warn([cut_batches(lanes)])

    def _finished(self, futures: list[Any]) -> set[Any]:
        import distributed

        if not futures:
            time.sleep(_POLL_SECONDS)
            return set()
        with suppress(TimeoutError), self.client.as_current():
            return set(distributed.wait(futures, _POLL_SECONDS, "FIRST_COMPLETED").done)
        return set()

    def _result(self, future: Any, worker: str) -> _Answer:
        async def fetch() -> Any:
            return await future

        async def while_it_lives() -> Any:
            fetching, began = asyncio.ensure_future(fetch()), time.monotonic()
            while not (await asyncio.wait([fetching], timeout=_POLL_SECONDS))[0]:
                gone = worker not in await self.client.nthreads()
                if gone or time.monotonic() - began > stalls.WORKER_SECONDS:
                    fetching.cancel()
                    raise TimeoutError
            return fetching.result()

        return self.client.sync(while_it_lives)


def batch_trials(total: int, workers: int, devices: int, accelerated: bool) -> int:
    """No more than a worker runs at once, and few enough that every worker gets some."""
    most = devices * sizing.sizes_for(None, accelerated).lanes
    rounds = 2 if accelerated else _ROUNDS  # an accelerator is quick only when full
    return min(most, total // (max(workers, 1) * rounds))


def _next_batch(queue: deque[Task], most: int) -> list[Task]:
    design = queue[0].job.design
    batch = next(batches(takewhile(lambda task: task.job.design == design, queue), most))
    return [queue.popleft() for _ in batch]


def _take_back(batch: list[Task], queue: deque[Task], losses: Counter[str]) -> None:
    losses[batch[0].name] += 1
    if losses[batch[0].name] >= _MOST_LOSSES:
        raise InputError(
            f"the cluster failed: {_MOST_LOSSES} workers died or hung on the same trials, as when "
            "memory runs short. The same command resumes."
        )
    queue.extendleft(reversed(batch))
