"""Run tasks on this process's devices, with each batch sharded over all of them."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from importlib.metadata import version
from itertools import groupby
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jtite_jax import __version__
from jtite_jax.methods.build import build_design
from jtite_jax.methods.model_based import ModelDesign
from jtite_jax.runtime.devices import batch_sizes, find_devices, memory_of
from jtite_jax.runtime.tasks import Arrays, Job, Task, batches
from jtite_jax.simulation.engine import Finished, Layout, run_trials
from jtite_jax.simulation.virtual_patients import Lanes, build_population, scenario_key
from jtite_jax.simulation.yardstick import build_yardstick, run_yardstick
from jtite_jax.trial.state import BACKFILL

PATIENT_PREFIX = "patient_"


def versions() -> dict[str, str]:
    libraries = ("jax", "jaxlib", "blackjax", "numpy", "scipy")
    return {"jtite-jax": __version__} | {name: version(name) for name in libraries}


@cache
def sharded(mesh: Mesh, layout: Layout | None) -> Callable[..., Any]:
    """Each device runs its own trials to their end, and never waits for another within a batch."""
    kernel = run_yardstick if layout is None else partial(run_trials, layout=layout)
    whole, split = PartitionSpec(), PartitionSpec("trials")
    return jax.jit(
        jax.shard_map(
            kernel, mesh=mesh, in_specs=(whole, whole, split), out_specs=split, check_vma=False
        )
    )


class LocalRunner:
    def __init__(self, device: str = "auto") -> None:
        self.devices = find_devices(device)
        self.mesh = Mesh(np.array(self.devices), ("trials",))

    def describe(self) -> dict[str, Any]:
        first = self.devices[0]
        return {
            "platform": first.platform,
            "kind": first.device_kind,
            "count": len(self.devices),
            "memory": memory_of(first),
        }

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, Arrays]]:
        for _, same_job in groupby(tasks, key=lambda task: id(task.job)):
            yield from self._run_job(list(same_job))

    def _run_job(self, tasks: list[Task]) -> Iterator[tuple[Task, Arrays]]:
        job, count = tasks[0].job, len(self.devices)
        study = job.study
        with jax.default_device(self.devices[0]):
            subject = (
                build_design(study, job.design, job.sampler)
                if job.design
                else build_yardstick(study)
            )
        fits = subject.fits if isinstance(subject, ModelDesign) else 1
        places = study.trial.max_patients
        sizes = batch_sizes(memory_of(self.devices[0]), job.sampler, places, study.grid.size, fits)
        layout = Layout(places, study.accrual.staggered, sizes.blocks) if job.design else None
        constants = (subject, build_population(study))
        constants = jax.device_put(constants, NamedSharding(self.mesh, PartitionSpec()))
        capacity = count * sizes.lanes
        # Dealing trials out in turn gives every device the same mix of long and short ones.
        seat = np.arange(capacity) % count * sizes.lanes + np.arange(capacity) // count

        def collect(batch: list[Task], found: Any) -> Iterator[tuple[Task, Arrays]]:
            found, start = jax.device_get(found), 0
            for task in batch:
                own = jax.tree.map(
                    partial(np.take, indices=seat[start : start + task.trials], axis=0), found
                )
                yield task, _pack(own, job) if job.design else {"shares": own}
                start += task.trials

        waiting = None
        for batch in batches(tasks, capacity):
            # The devices get their next batch before the last one is unpacked and saved.
            found = sharded(self.mesh, layout)(*constants, _lanes(batch, seat))
            if waiting:
                yield from collect(*waiting)
            waiting = batch, found
        if waiting:
            yield from collect(*waiting)


def _lanes(batch: list[Task], seat: np.ndarray) -> Lanes:
    job = batch[0].job
    grid = job.study.grid
    keys, numbers = np.zeros((len(seat), 2), np.uint32), np.zeros(len(seat), np.int32)
    truth = np.zeros((len(seat), 2, grid.size), np.float32)
    start = 0
    for piece in (piece for task in batch for piece in task.pieces):
        scenario, seats = job.study.scenarios[piece.scenario], seat[start : start + piece.trials]
        keys[seats] = scenario_key(job.seed, piece.scenario)
        numbers[seats] = np.arange(piece.first, piece.last + 1)
        truth[seats, 0] = grid.flatten(scenario.toxicity)
        truth[seats, 1] = grid.flatten(scenario.activity) if scenario.activity else 0
        start += piece.trials
    lanes: Any = keys, numbers, truth
    return Lanes(*lanes)


def _pack(finished: Any, job: Job) -> Arrays:
    """A `Finished` on the host as compact arrays: by trial, and by enrolled patient."""
    patients, doses = finished.patients, job.study.grid.size
    enrolled = patients.enrolled
    cells = (np.arange(len(enrolled))[:, None] * doses + patients.dose)[enrolled]
    counted = {
        "treated": np.bincount(cells, minlength=len(enrolled) * doses).reshape(-1, doses),
        "dlts": np.isfinite(patients.dlt_after).sum(1),
        "responses": np.isfinite(patients.activity_after).sum(1),
        "backfilled": (enrolled & (patients.cohort == BACKFILL)).sum(1),
    }
    arrays = {name: values.astype(np.int16) for name, values in counted.items()}
    arrays |= {name: getattr(finished, name) for name in Finished._fields[2:-1]}
    arrays |= finished.health._asdict()
    if job.keeps_patients:
        columns = patients._asdict() | {"decided": finished.decided}
        columns |= {name: columns[name].astype(np.int16) for name in ("dose", "cohort")}
        del columns["enrolled"]
        arrays |= {PATIENT_PREFIX + name: values[enrolled] for name, values in columns.items()}
    return arrays
