"""Run tasks on this process's devices, with each batch sharded over all of them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jtite_jax.cache.programs import Program, mesh_of, on_devices
from jtite_jax.methods import Purpose, build_design
from jtite_jax.methods.design import Design
from jtite_jax.patients.follow_up import BACKFILL
from jtite_jax.runtime import sizing
from jtite_jax.runtime.devices import find_devices, memory_of
from jtite_jax.runtime.tasks import PATIENT_PREFIX, Arrays, Job, Task, batches
from jtite_jax.simulation.engine import Finished
from jtite_jax.simulation.loop import Layout, prepare_advancing, prepare_trials, run_trials
from jtite_jax.simulation.virtual_patients import Lanes, build_population, scenario_key
from jtite_jax.simulation.yardstick import build_yardstick, run_yardstick
from jtite_jax.study.study import Study
from jtite_jax.trial.protocol import build_protocol

_YARDSTICK = Program(run_yardstick, shared=2)
_SLOW_TRIALS = 256  # on each core, so that slow work is saved often
Tree = TypeVar("Tree")


class _Work(NamedTuple):
    """Tasks that share their programs, which are ready or being compiled."""

    tasks: list[Task]
    blank: Lanes  # of a whole batch
    variants: dict[int, int]  # by the job's `id`: its place among the stacked designs
    run: Callable[[Lanes], Arrays]  # each array has a row for each lane


class LocalRunner:
    def __init__(self, device: str = "auto") -> None:
        self.devices = find_devices(device)
        self.mesh, self.memory = mesh_of(self.devices), memory_of(self.devices[0])

    def describe(self) -> dict[str, Any]:
        first = self.devices[0]
        return {
            "platform": first.platform,
            "kind": first.device_kind,
            "count": len(self.devices),
            "memory": self.memory,
        }

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Arrays]]:
        waiting = None
        for work in self._plan(list(tasks)):  # so the next design compiles while this one runs
            if waiting:
                yield from self._carry_out(waiting)
            waiting = work
        if waiting:
            yield from self._carry_out(waiting)

    def _plan(self, tasks: list[Task]) -> Iterator[_Work]:
        jobs = [list(own) for _, own in groupby(tasks, key=lambda task: id(task.job))]
        if self.memory is None and tasks and (first := tasks[0].job).design:
            # These compile while the first point banks are built.
            study, sizes = first.study, sizing.cpu_sizes(first.sampler)
            blank = sizing.blank_lanes(sizes.lanes * self.mesh.size, study.grid.size)
            prepare_advancing(
                build_protocol(study, first.design),
                build_population(study),
                blank,
                self._layout(study, sizes),
            )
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
        return (
            jax.tree.structure(design),
            shapes,
            job.study.accrual,
            job.study.event_times,
            job.study.trial,
        )

    def _layout(self, study: Study, sizes: sizing.Sizes) -> Layout:
        return Layout(
            mesh=self.mesh,
            places=study.trial.max_patients,
            staggered=study.accrual.staggered,
            block=sizes.block,
        )

    def _yardstick(self, tasks: list[Task]) -> _Work:
        study = tasks[0].job.study
        constants = on_devices((build_yardstick(study), build_population(study)), self.mesh)
        blank = sizing.blank_lanes(sizing.CPU_LANES * self.mesh.size, study.grid.size)
        _YARDSTICK.prepare(*constants, blank, mesh=self.mesh)

        def run(lanes: Lanes) -> Arrays:
            return {"shares": np.asarray(_YARDSTICK(*constants, lanes, mesh=self.mesh))}

        return _Work(tasks=tasks, blank=blank, variants={}, run=run)

    def _trials(self, groups: tuple[list[Task], ...], designs: tuple[Design, ...]) -> _Work:
        job, tasks = groups[0][0].job, [task for group in groups for task in group]
        study, several = job.study, len(designs) > 1
        design, places, doses = designs[0], study.trial.max_patients, study.grid.size
        if several:  # padded to a power of two, so that few counts need their own program
            padded = (designs * 2)[: 1 << (len(designs) - 1).bit_length()]
            design = jax.tree.map(lambda *leaves: np.stack(leaves), *padded)
        design, population = on_devices((design, build_population(study)), self.mesh)
        sizes = sizing.cpu_sizes(job.sampler)
        if self.memory is not None:
            work = -(-sum(task.trials for task in tasks) // self.mesh.size)
            template = sizing.blank_lanes(1, doses, several)
            sizes = sizing.accelerator_sizes(
                design, population, template, places, work, self.memory, self.mesh
            )
        layout = self._layout(study, sizes)
        blank = sizing.blank_lanes(sizes.lanes * self.mesh.size, doses, several)
        prepare_trials(design, population, blank, layout)

        def run(lanes: Lanes) -> Arrays:
            return _by_lane(run_trials(design, population, lanes, layout, sizes.refit_block), doses)

        variants = {id(group[0].job): place for place, group in enumerate(groups)}
        return _Work(tasks=tasks, blank=blank, variants=variants, run=run)

    def _carry_out(self, work: _Work) -> Iterator[tuple[Task, Arrays]]:
        capacity = most = len(work.blank.number)
        if self.memory is None and work.tasks[0].job.sampler == "nuts":
            most = _SLOW_TRIALS * self.mesh.size
        for batch in batches(work.tasks, most):
            lanes = _lanes(batch, work)
            # One task may be more than a small device holds.
            parts = [
                self._run_seated(work, _rows(lanes, start, capacity))
                for start in range(0, len(lanes.number), capacity)
            ]
            found, start = jax.tree.map(lambda *rows: np.concatenate(rows), *parts), 0
            for task in batch:
                yield task, _pack(_rows(found, start, task.trials), task.job)
                start += task.trials

    def _run_seated(self, work: _Work, lanes: Lanes) -> Arrays:
        """Dealing trials out in turn gives every device the same mix of long and short ones."""
        turn, device = np.divmod(np.arange(len(lanes.number)), self.mesh.size)
        seats = device * (len(work.blank.number) // self.mesh.size) + turn
        seated = jax.tree.map(np.copy, work.blank)
        for whole, own in zip(jax.tree.leaves(seated), jax.tree.leaves(lanes), strict=True):
            whole[seats] = own
        return {name: rows[seats] for name, rows in work.run(seated).items()}


def _rows(tree: Tree, start: int, count: int) -> Tree:
    rows: Tree = jax.tree.map(lambda leaf: leaf[start : start + count], tree)
    return rows


def _build(job: Job) -> Design | None:
    return build_design(job.study, job.design, Purpose(job.sampler)) if job.design else None


def _lanes(batch: list[Task], work: _Work) -> Lanes:
    grid = batch[0].job.study.grid
    lanes = sizing.blank_lanes(
        sum(task.trials for task in batch), grid.size, work.blank.variant is not None
    )
    start = 0
    for job, piece in ((task.job, piece) for task in batch for piece in task.pieces):
        scenario, rows = job.study.scenarios[piece.scenario], slice(start, start + piece.trials)
        activity = grid.flatten(scenario.activity) if scenario.activity else np.zeros(grid.size)
        np.asarray(lanes.scenario_key)[rows] = scenario_key(job.seed, piece.scenario)
        np.asarray(lanes.number)[rows] = np.arange(piece.first, piece.last + 1)
        np.asarray(lanes.truth)[rows] = grid.flatten(scenario.toxicity), activity
        if lanes.variant is not None:
            np.asarray(lanes.variant)[rows] = work.variants[id(job)]
        start += piece.trials
    return lanes


def _by_lane(finished: Finished, doses: int) -> Arrays:
    patients = finished.patients
    enrolled = np.asarray(patients.enrolled)
    cells = (np.arange(len(enrolled))[:, None] * doses + patients.dose)[enrolled]
    counted = {
        "treated": np.bincount(cells, minlength=len(enrolled) * doses).reshape(-1, doses),
        "dlts": np.isfinite(patients.dlt_after).sum(1),
        "responses": np.isfinite(patients.activity_after).sum(1),
        "backfilled": (enrolled & (patients.cohort == BACKFILL)).sum(1),
        PATIENT_PREFIX + "dose": patients.dose,
        PATIENT_PREFIX + "cohort": patients.cohort,
    }
    arrays = {name: np.asarray(values, np.int16) for name, values in counted.items()}
    for name in ("stop_reason", "selected", "stop_time", "duration"):
        arrays[name] = getattr(finished, name)
    for name in ("entry", "dlt_after", "activity_after", "left_after"):
        arrays[PATIENT_PREFIX + name] = getattr(patients, name)
    return (
        arrays
        | {PATIENT_PREFIX + "decided": np.asarray(finished.decided)}
        | finished.health._asdict()
    )


def _pack(arrays: Arrays, job: Job) -> Arrays:
    """Compact: the patients' arrays keep the enrolled alone, or are dropped."""
    packed = {name: rows for name, rows in arrays.items() if not name.startswith(PATIENT_PREFIX)}
    if job.design and job.keeps_patients:
        enrolled = np.arange(job.study.trial.max_patients) < arrays["treated"].sum(1)[:, None]
        packed |= {name: rows[enrolled] for name, rows in arrays.items() if name not in packed}
    return packed
