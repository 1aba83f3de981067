"""Run tasks on this process's devices, with each batch sharded over all of them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import groupby
from threading import Event
from typing import Any

import jax
import numpy as np

from jtite_jax.cache.programs import Program, mesh_of, on_devices
from jtite_jax.errors import InputError, warn
from jtite_jax.methods import Purpose, build_design
from jtite_jax.methods.design import Design
from jtite_jax.runtime import sizing
from jtite_jax.runtime.devices import find_devices, memory_of
from jtite_jax.runtime.lanes import by_lane, lanes_of, pack, rows_of, seated
from jtite_jax.runtime.sizing import Sizes
from jtite_jax.runtime.tasks import Arrays, Done, Job, Task, batches
from jtite_jax.simulation.loop import Layout, prepare_ends, prepare_trials, run_trials
from jtite_jax.simulation.virtual_patients import Lanes, build_population
from jtite_jax.simulation.yardstick import build_yardstick, run_yardstick
from jtite_jax.study.study import Study
from jtite_jax.trial.protocol import build_protocol
from jtite_jax.trial.state import places_for

_YARDSTICK = Program(run_yardstick, shared=2)
_SLOW_TRIALS = 256  # on each core, so that slow work is saved often
Pulse = Callable[[], None]


@dataclass
class _Work:
    """Tasks that share their programs, which are ready or being compiled."""

    tasks: list[Task]
    sizes: Sizes
    run: Callable[[Lanes, Sizes, Pulse], Arrays]  # each array has a row for each lane
    variants: dict[int, int] = field(default_factory=dict)


class LocalRunner:
    def __init__(self, device: str = "auto", pulse: Pulse = lambda: None) -> None:
        """`pulse` is called whenever a batch returns to Python."""
        self.devices, self.pulse = find_devices(device), pulse
        self.mesh, self.memory = mesh_of(self.devices), memory_of(self.devices[0])
        self.most_lanes = sizing.MAX_LANES  # on a device; lowered when it runs out of memory

    def describe(self) -> dict[str, Any]:
        first = self.devices[0]
        return {
            "platform": first.platform,
            "kind": first.device_kind,
            "count": len(self.devices),
            "memory": self.memory,
        }

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Arrays]]:
        """In the order of the tasks."""
        tasks, abandoned, most_lanes = list(tasks), Event(), self.most_lanes
        slow = self.memory is None and any(task.job.sampler == "nuts" for task in tasks)
        # A CPU's decisions are so short that one batch would leave it idle while Python turns round.
        at_once = 2 if self.memory is None and not slow else 1
        pool = ThreadPoolExecutor(at_once, "jtite-batch")
        started: deque[Future[Done]] = deque()

        def pulse() -> None:
            if abandoned.is_set():
                raise CancelledError
            self.pulse()

        try:
            for work in _one_ahead(self._plan(tasks)):  # so the next compiles while this one runs
                each = _SLOW_TRIALS if slow and work.tasks[0].job.design else work.sizes.lanes
                for batch in batches(work.tasks, each * self.mesh.size):
                    started.append(pool.submit(self._carry_out, work, batch, pulse))
                    if len(started) > at_once:
                        yield from started.popleft().result()
            while started:
                yield from started.popleft().result()
        finally:
            abandoned.set()
            pool.shutdown(wait=False, cancel_futures=True)
        if self.most_lanes < most_lanes:
            warn(
                [
                    f"a device ran out of memory, so its batches were cut to {self.most_lanes:,} trials"
                ]
            )

    def _plan(self, tasks: list[Task]) -> Iterator[_Work]:
        jobs = [list(own) for _, own in groupby(tasks, key=lambda task: id(task.job))]
        if self.memory is None and tasks and (first := tasks[0].job).design:
            # These compile while the first point banks are built.
            study, sizes = first.study, sizing.cpu_sizes(first.sampler)
            blank = sizing.blank_lanes(sizes.lanes * self.mesh.size, study.grid.size)
            protocol, population = build_protocol(study, first.design), build_population(study)
            prepare_ends(protocol, population, blank, self._layout(study, sizes))
        for _, alike in groupby(((own, _build(own[0].job)) for own in jobs), key=self._kind):
            groups, designs = zip(*alike, strict=True)
            yield self._trials(groups, designs) if designs[0] else self._yardstick(groups[0])

    def _kind(self, built: tuple[list[Task], Design | None]) -> object:
        """An accelerator takes designs of one shape, such as a calibration's, in one batch.

        Each trial then carries its design's arrays, which a point bank is too large for.
        """
        job, design = built[0][0].job, built[1]
        if self.memory is None or design is None or (design.sampler and job.sampler != "nuts"):
            return id(job)
        shapes = [leaf.shape for leaf in jax.tree.leaves(design)]
        population = [leaf.tolist() for leaf in jax.tree.leaves(build_population(job.study))]
        return jax.tree.structure(design), shapes, population, job.study.accrual.staggered

    def _layout(self, study: Study, sizes: Sizes) -> Layout:
        return Layout(
            mesh=self.mesh,
            places=places_for(study.trial.max_patients),
            staggered=study.accrual.staggered,
            block=sizes.block,
            refit_block=sizes.refit_block,
            decisions=sizes.decisions,
        )

    def _yardstick(self, tasks: list[Task]) -> _Work:
        study, sizes = tasks[0].job.study, sizing.cpu_sizes("importance")
        constants = on_devices((build_yardstick(study), build_population(study)), self.mesh)
        blank = sizing.blank_lanes(sizes.lanes * self.mesh.size, study.grid.size)
        _YARDSTICK.prepare(*constants, blank, mesh=self.mesh)

        def run(lanes: Lanes, _: Sizes, pulse: Pulse) -> Arrays:
            pulse()
            return {"shares": jax.device_get(_YARDSTICK(*constants, lanes, mesh=self.mesh))}

        return _Work(tasks=tasks, sizes=sizes, run=run)

    def _trials(self, groups: tuple[list[Task], ...], designs: tuple[Design, ...]) -> _Work:
        job, tasks = groups[0][0].job, [task for group in groups for task in group]
        study, several = job.study, len(designs) > 1
        design, doses, variants = designs[0], study.grid.size, {}
        if several:  # padded to a power of two, so that few counts need their own program
            padded = (designs * 2)[: 1 << (len(designs) - 1).bit_length()]
            design = jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
            variants = {id(group[0].job): place for place, group in enumerate(groups)}
        design, population = on_devices((design, build_population(study)), self.mesh)
        sizes = sizing.cpu_sizes(job.sampler)
        if self.memory is not None:
            work = -(-sum(task.trials for task in tasks) // self.mesh.size)
            template = sizing.blank_lanes(1, doses, several)
            sizes = sizing.accelerator_sizes(design, study, template, work, self.memory, self.mesh)
        sizes = sizes.at_most(self.most_lanes)
        blank = sizing.blank_lanes(sizes.lanes * self.mesh.size, doses, several)
        prepare_trials(design, population, blank, self._layout(study, sizes))

        def run(lanes: Lanes, sizes: Sizes, pulse: Pulse) -> Arrays:
            layout = self._layout(study, sizes)
            return by_lane(run_trials(design, population, lanes, layout, pulse), doses)

        return _Work(tasks=tasks, sizes=sizes, run=run, variants=variants)

    def _carry_out(self, work: _Work, batch: list[Task], pulse: Pulse) -> Done:
        lanes, parts, start = lanes_of(batch, work.variants), [], 0
        while start < len(lanes.number):  # one task may be more than a small device holds
            sizes = work.sizes.at_most(self.most_lanes)
            part = rows_of(lanes, start, sizes.lanes * self.mesh.size)
            whole, seats = seated(part, self.mesh.size, sizes.lanes)
            try:
                found = work.run(whole, sizes, pulse)
            except jax.errors.JaxRuntimeError as error:
                self._halve(sizes, error)
                continue
            parts.append({name: rows[seats] for name, rows in found.items()})
            start += len(seats)
        found = jax.tree.map(lambda *rows: np.concatenate(rows), *parts)
        ends = np.cumsum([task.trials for task in batch])
        return [
            (task, pack(rows_of(found, end - task.trials, task.trials), task.job))
            for task, end in zip(batch, ends, strict=True)
        ]

    def _halve(self, failed: Sizes, error: Exception) -> None:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise error
        if failed.lanes == 1:
            raise InputError(
                "the device has no memory left for even one trial. Free some, or choose another "
                f"device; the same command resumes. {str(error).splitlines()[0]:.200}"
            ) from None
        self.most_lanes = min(self.most_lanes, failed.lanes // 2)


def _one_ahead(works: Iterator[_Work]) -> Iterator[_Work]:
    waiting = next(works, None)
    while waiting:
        following = next(works, None)
        yield waiting
        waiting = following


def _build(job: Job) -> Design | None:
    return build_design(job.study, job.design, Purpose(job.sampler)) if job.design else None
