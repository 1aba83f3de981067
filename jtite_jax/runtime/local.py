"""Run tasks on this process's devices, with each batch sharded over all of them."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import cache
from itertools import chain, groupby, islice, pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from jtite_jax.cache.programs import Prepared, mesh_of, on_devices
from jtite_jax.errors import InputError, warn
from jtite_jax.inference.posterior import Sampler
from jtite_jax.methods import Purpose, build_design, has_sampler, simulated_places
from jtite_jax.methods.design import GAVE_NAN, Design
from jtite_jax.models.trees import joined, stack, take
from jtite_jax.runtime import sizing
from jtite_jax.runtime.devices import find_devices, is_out_of_memory, memory_of
from jtite_jax.runtime.lanes import by_lane, lanes_of, pack, seated
from jtite_jax.runtime.sizing import Sizes
from jtite_jax.runtime.tasks import Arrays, Done, Job, Task, batches
from jtite_jax.simulation.benchmark import BENCHMARK, build_benchmark
from jtite_jax.simulation.loop import DRAW_TRIALS, BatchLayout, prepare_trials, run_trials
from jtite_jax.simulation.virtual_patients import Lanes, build_population
from jtite_jax.study.study import Study, later_stages, planned_patients
from jtite_jax.trial.state import places_for
from jtite_jax.waiting import result_of

QUIET_SECONDS = 2  # of work on one batch, after which the caller hears that it goes on
Pulse = Callable[[], None]


class _Work(NamedTuple):
    """Tasks that share their programs."""

    tasks: list[Task]
    sizes: Sizes
    prepare: Callable[[Sizes], Prepared]  # sets the compiler to work
    run: Callable[[Lanes, Sizes, Pulse], Arrays]  # each array has a row for each lane
    stacked: tuple[Job, ...] = ()  # if several designs share a batch


class _Heartbeat:
    """Batches beat in their own threads. The caller hears of it in its own, where it can cancel."""

    def __init__(self, meanwhile: Pulse) -> None:
        self.meanwhile, self.beats, self.abandoned = meanwhile, list[float](), False

    def beat(self) -> None:
        if self.abandoned:
            raise CancelledError
        self.beats.append(time.monotonic())

    def wait_for(self, batch: Future[Done]) -> Done:
        self.beats = []
        return result_of(batch, self._listen)

    def _listen(self) -> None:
        if self.beats and self.beats[-1] - self.beats[0] >= QUIET_SECONDS:
            self.beats = self.beats[-1:]
            self.meanwhile()


class LocalRunner:
    def __init__(self, device: str = "auto") -> None:
        self.devices = find_devices(device)
        self.mesh, self.memory = mesh_of(self.devices), memory_of(self.devices[0])
        self.most_lanes: int | None = None  # on a device, once it has run out of memory

    def describe(self) -> dict[str, Any]:
        first = self.devices[0]
        return {
            "platform": first.platform,
            "kind": first.device_kind,
            "count": len(self.devices),
            "memory": self.memory,
        }

    def run(
        self, tasks: Iterable[Task], meanwhile: Pulse = lambda: None
    ) -> Generator[tuple[Task, Arrays]]:
        """In the order of the tasks. `meanwhile` is called now and then during a long batch."""
        heartbeat, most_lanes = _Heartbeat(meanwhile), self.most_lanes
        # With one batch, a CPU's cores would stand idle while Python turns round.
        at_once = 2 if self.memory is None else 1
        pool = ThreadPoolExecutor(at_once, "jtite-batch")
        started: deque[Future[Done]] = deque()
        try:
            for work in _one_ahead(self._plan(list(tasks))):  # the next compiles while this runs
                sizes = sizing.within_memory(work.sizes, self.memory, work.prepare)
                for batch in batches(work.tasks, sizes.trials * self.mesh.size):
                    started.append(pool.submit(self._carry_out, work, sizes, batch, heartbeat.beat))
                    if len(started) > at_once:
                        yield from heartbeat.wait_for(started.popleft())
            while started:
                yield from heartbeat.wait_for(started.popleft())
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            cause = str(error).splitlines()[0]
            raise InputError(
                "the device has no memory left for even one trial, as when another program holds it. "
                f"Free some, or choose another device; the same command resumes. {cause:.200}"
            ) from None
        finally:
            heartbeat.abandoned = True
            pool.shutdown(wait=False, cancel_futures=True)
        if self.most_lanes != most_lanes:
            warn([cut_batches(self.most_lanes)])

    def sizes_for(self, sampler: Sampler | None, places: int | None = None) -> Sizes:
        return self._as_cut(sizing.sizes_for(sampler, self.memory is not None, places))

    def _as_cut(self, sizes: Sizes) -> Sizes:
        return sizes.at_most(self.most_lanes or sizes.lanes)

    def layout(self, study: Study, places: int, sizes: Sizes) -> BatchLayout:
        return BatchLayout(
            mesh=self.mesh,
            places=places,
            staggered=study.accrual.staggered,
            block=sizes.block,
            decisions=sizes.decisions,
        )

    def _plan(self, tasks: list[Task]) -> Iterator[_Work]:
        by_job = [list(group) for _, group in groupby(tasks, key=lambda task: task.job.identity)]
        self._compile_early(by_job)
        for _, alike in groupby(((group, _build(group[0].job)) for group in by_job), self._kind):
            while some := list(islice(alike, sizing.STACKED_DESIGNS)):
                groups, designs = zip(*some, strict=True)
                yield self._trials(groups, designs) if designs[0] else self._benchmark(groups[0])

    def _compile_early(self, by_job: list[list[Task]]) -> None:
        """The first design and the benchmark compile while the first point banks are built."""
        if not by_job or (job := by_job[0][0].job).design is None or job.sampler != "importance":
            return
        if has_sampler(job.study, job.design):
            blank = build_design(job.study, job.design, Purpose(job.sampler, blank_banks=True))
            self._trials((by_job[0],), (blank,))
            if tasks := next((group for group in by_job if group[0].job.design is None), None):
                self._benchmark(tasks)

    def _kind(self, built: tuple[list[Task], Design | None]) -> object:
        """An accelerator takes designs of one shape, such as a calibration's, in one batch.

        Each trial then carries its design's arrays, which a point bank is too large for.
        """
        job, design = built[0][0].job, built[1]
        if self.memory is None or design is None or (design.sampler and job.sampler != "nuts"):
            return "alone", job.identity
        shapes = [leaf.shape for leaf in jax.tree.leaves(design)]
        population = [leaf.tolist() for leaf in jax.tree.leaves(build_population(job.study))]
        return (
            "stacked",
            jax.tree.structure(design),
            shapes,
            population,
            job.study.accrual.staggered,
            later_stages(job.study),
        )

    def _benchmark(self, tasks: list[Task]) -> _Work:
        study, mesh = tasks[0].job.study, self.mesh
        benchmark, population = build_benchmark(study), build_population(study)
        placed = cache(lambda: on_devices((benchmark, population), mesh))
        places = places_for(planned_patients(study))

        def prepare(sizes: Sizes) -> Prepared:
            blank = sizing.blank_lanes(sizes.lanes * mesh.size, study.grid.size)
            draws = DRAW_TRIALS.prepare(population, blank, mesh=mesh, places=places).shapes
            return BENCHMARK.prepare(benchmark, draws, mesh=mesh, block=sizes.block)

        def run(lanes: Lanes, sizes: Sizes, pulse: Pulse) -> Arrays:
            benchmark, population = placed()
            draws = DRAW_TRIALS(population, lanes, mesh=mesh, places=places)
            shares = BENCHMARK.fetch(benchmark, draws, mesh=mesh, block=sizes.block)
            pulse()
            return {"shares": np.asarray(shares)}

        prepare(sizes := self.sizes_for(None))
        return _Work(tasks, sizes, prepare, run)

    def _trials(self, groups: tuple[list[Task], ...], designs: tuple[Design, ...]) -> _Work:
        study, name, design = groups[0][0].job.study, str(groups[0][0].job.design), designs[0]
        doses, stacked = study.grid.size, tuple[Job, ...]()
        if len(designs) > 1:  # always so many, so that one program serves
            design = stack([*designs, *[design] * (sizing.STACKED_DESIGNS - len(designs))])
            stacked = tuple(group[0].job for group in groups)
        population, places = build_population(study), simulated_places(study, name)
        placed = cache(lambda: on_devices((design, population), self.mesh))

        def prepare(sizes: Sizes) -> Prepared:
            blank = sizing.blank_lanes(sizes.lanes * self.mesh.size, doses, bool(stacked))
            return prepare_trials(design, population, blank, self.layout(study, places, sizes))

        def run(lanes: Lanes, sizes: Sizes, pulse: Pulse) -> Arrays:
            layout = self.layout(study, places, sizes)
            arrays = by_lane(run_trials(*placed(), lanes, layout, pulse), study)
            if design.sampler is None and arrays["non_finite"].any():
                raise InputError(f"designs.{name}: {GAVE_NAN}")
            return arrays

        prepare(sizes := self.sizes_for(design.sampler, places))
        return _Work([task for group in groups for task in group], sizes, prepare, run, stacked)

    def _carry_out(self, work: _Work, sizes: Sizes, batch: list[Task], pulse: Pulse) -> Done:
        lanes, parts, start = lanes_of(batch, work.stacked), [], 0
        while start < len(lanes.number):  # one task may be more than a small device holds
            cut = self._as_cut(sizes)
            part = take(lanes, slice(start, start + cut.lanes * self.mesh.size))
            whole, seats = seated(part, self.mesh.size, cut.lanes)
            try:
                parts.append(take(work.run(whole, cut, pulse), seats))
                start += len(seats)
            except Exception as error:
                if not is_out_of_memory(error) or cut.lanes == 1:
                    raise
                self.most_lanes = min(self.most_lanes or cut.lanes, cut.lanes // 2)
        arrays, ends = joined(parts), np.cumsum([task.trials for task in batch])
        return [
            (task, pack(take(arrays, slice(end - task.trials, end)), task.job))
            for task, end in zip(batch, ends, strict=True)
        ]


def cut_batches(lanes: int | None) -> str:
    return f"a device ran out of memory, so its batches were cut to {lanes:,} trials"


def _one_ahead(works: Iterator[_Work]) -> Iterator[_Work]:
    return (work for work, _ in pairwise(chain(works, [None])) if work)


def _build(job: Job) -> Design | None:
    return build_design(job.study, job.design, Purpose(job.sampler)) if job.design else None
