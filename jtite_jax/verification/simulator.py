"""What the programs that simulate compute on a device, beside values from elsewhere."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from jtite_jax.cache.programs import Prepared
from jtite_jax.inference.adaptive import adaptive_fit
from jtite_jax.inference.posterior import Posterior
from jtite_jax.methods import Purpose, build_design, simulated_places
from jtite_jax.methods.design import Design
from jtite_jax.models.trees import stack, take
from jtite_jax.results.results import Results
from jtite_jax.runtime import sizing
from jtite_jax.runtime.lanes import lanes_of, seated
from jtite_jax.runtime.local import LocalRunner
from jtite_jax.runtime.tasks import Job, Piece, Task
from jtite_jax.simulation import loop
from jtite_jax.simulation.virtual_patients import Lanes, build_population
from jtite_jax.verification.cases import STUDY, Case, is_middling

_WATCHED_TRIALS = 3  # of each scenario
_HOST_POINTS = 2**13
POPULATION = build_population(STUDY)


class Watched(NamedTuple):
    """A few trials, in the batch and with the programs that `simulate` would give them."""

    design: Design
    lanes: Lanes
    layout: loop.BatchLayout


def watch(runner: LocalRunner, name: str, sampler: str, scenarios: list[str]) -> Watched:
    """Sets the compiler to work."""
    design, devices = build_design(STUDY, name, Purpose(sampler)), runner.mesh.size
    task = Task(
        Job(STUDY, name, 0, sampler), tuple(Piece(s, 1, _WATCHED_TRIALS) for s in scenarios)
    )

    def watched(sizes: sizing.Sizes) -> Watched:
        lanes, _ = seated(lanes_of([task]), devices, sizes.lanes)
        return Watched(
            design,
            lanes,
            runner.layout(STUDY, simulated_places(STUDY, name), sizes._replace(decisions=1)),
        )

    def prepare(sizes: sizing.Sizes) -> Prepared:
        return loop.prepare_trials(design, POPULATION, *watched(sizes)[1:])

    prepare(sizes := runner.sizes_for(design.sampler))
    return watched(sizing.within_memory(sizes, runner.memory, prepare))


class Errors(NamedTuple):
    """Against NumPy's fit of the same patients, at each decision."""

    probabilities: np.ndarray  # P(safe) and P(active), where they lie between 0.05 and 0.95
    estimates: np.ndarray  # the posterior mean rates
    given_up: float  # the share of fits that the device flagged, or left to NumPy


def posterior_errors(watched: Watched) -> Errors:
    on_device, on_host = map(stack, zip(*_fits(*watched), strict=True))
    fitted, expected = (stack(chosen.summary.endpoints) for chosen in (on_device, on_host))
    middling = is_middling(expected.below[:, :, 0])
    flags = on_device.diagnostics
    left_to_numpy = flags.refitted & bool(watched.design.sampler and watched.design.sampler.refit)
    return Errors(
        probabilities=np.asarray(fitted.below - expected.below)[:, :, 0][middling],
        estimates=np.asarray(fitted.probability - expected.probability),
        given_up=float(np.mean(flags.unreliable | left_to_numpy)),
    )


def _fits(
    design: Design, lanes: Lanes, layout: loop.BatchLayout
) -> Iterator[tuple[Posterior, Posterior]]:
    """The device's, and NumPy's."""
    assert design.sampler
    model, limits = design.sampler.model, design.sampler.limits
    for step in loop.steps(design, POPULATION, lanes, layout):
        trials, (questions, posteriors) = jax.device_get(step)
        for trial, view, number in np.argwhere(questions.wanted):
            data = design.data(*take((trials.state, questions.placements), trial), view, number)
            on_host, _ = adaptive_fit(model, data, limits, _HOST_POINTS)
            yield take(posteriors, (trial, view, number)), on_host


def selections(
    results: Results, known: list[Case]
) -> Iterator[tuple[np.ndarray, np.ndarray, Case]]:
    """For each design and scenario, ours and the known percentages: doses, none, and "too safe"."""
    expected = {(case["design"], case["scenario"]): case for case in known}
    selection = results.selection.set_index(["design", "scenario"]).sort_index(kind="stable")
    for row in results.summary.itertuples():
        case = expected[row.design, row.scenario]
        doses = selection.loc[row.design, row.scenario].sort_values(["level1", "level2"])
        ours = np.r_[doses["selected_pct"], row.none_pct, row.too_safe_pct]
        theirs = np.r_[np.ravel(case["selected_pct"]), case["none_pct"], case["too_safe_pct"]]
        yield ours, theirs, case
