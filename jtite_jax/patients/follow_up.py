"""Each patient's follow-up: the events seen, the weight earned, and who is assessed.

Times are in cycles, and are multiples of `TICK`. Sums and differences of them are then exact in
float32, so that "one cycle later" means the same in a simulation and in a listing.
"""

from math import inf
from typing import Any, NamedTuple, TypeAlias

Array: TypeAlias = Any  # NumPy's or JAX's

TICK = 2.0**-14  # of a cycle: under three minutes of 28 days; sums are exact up to 1,024 cycles
BACKFILL = -1  # the cohort of patients outside any


class Patients(NamedTuple):
    """Each is [places]. Event times count from entry and may lie in the future; inf is never."""

    enrolled: Array
    dose: Array
    cohort: Array
    entry: Array
    dlt_after: Array
    activity_after: Array
    left_after: Array
    # A listing may know of a patient only up to the last contact. Simulations leave these out.
    toxicity_known_for: Array | None = None
    activity_known_for: Array | None = None

    @property
    def xp(self) -> Any:
        """`numpy` or `jax.numpy`, whichever holds these arrays."""
        return self.entry.__array_namespace__()


class Outcomes(NamedTuple):
    """One endpoint's data. An empty place has weight 0 and no event, and contributes nothing."""

    level: Array  # [patients]: place on the curve (the dose, or its rank in an ordering)
    event: Array  # [patients] bool
    weight: Array  # [patients]; 1 where there is an event


def observe(patients: Patients, now: Array, window: Array) -> tuple[Outcomes, Outcomes]:
    """Toxicity and activity as known at `now`, for a window of this many cycles."""
    xp, present = patients.xp, patients.enrolled & (patients.entry <= now)
    followed = xp.minimum(xp.minimum(now - patients.entry, patients.left_after), window)
    dlt = present & (patients.dlt_after <= followed)
    until_dlt = xp.minimum(followed, patients.dlt_after)
    response = present & (patients.activity_after <= until_dlt)

    def outcomes(event: Array, time: Array, known_for: Array | None) -> Outcomes:
        time = time if known_for is None else xp.minimum(time, known_for)
        weight = xp.where(event, 1, xp.where(present, time, 0) / window)
        return Outcomes(level=patients.dose, event=event, weight=weight)

    return (
        outcomes(dlt, followed, patients.toxicity_known_for),
        outcomes(response, until_dlt, patients.activity_known_for),
    )


def as_observed(patients: Patients, cycles: Array) -> Patients:
    """Without the events that nobody would ever see, or leaving that came after a DLT."""
    xp, (toxicity, activity) = patients.xp, observe(patients, inf, cycles)
    return patients._replace(
        dlt_after=xp.where(toxicity.event, patients.dlt_after, inf),
        activity_after=xp.where(activity.event, patients.activity_after, inf),
        left_after=xp.where(toxicity.event, inf, patients.left_after),
    )


def followed_until(patients: Patients, window: Array) -> Array:
    """When each patient finishes a window of this many cycles, has a DLT or leaves."""
    xp = patients.xp
    ends_after = xp.minimum(patients.dlt_after, patients.left_after)
    span = xp.minimum(ends_after, window)
    if patients.toxicity_known_for is not None:
        span = xp.where((ends_after <= window) | (patients.toxicity_known_for >= window), span, inf)
    return xp.where(patients.enrolled, patients.entry + span, -inf)


def left_unevaluated(patients: Patients, now: Array) -> Array:
    """[places]: has left during cycle 1, without a DLT."""
    early = (patients.left_after < 1) & (patients.left_after < patients.dlt_after)
    return patients.enrolled & early & (followed_until(patients, 1) <= now)


def assessed(patients: Patients, now: Array) -> Array:
    """[places]: has had a DLT of any cycle, or a whole first cycle. Only these are evidence."""
    through = patients.enrolled & (followed_until(patients, 1) <= now)
    return through & ~left_unevaluated(patients, now)


def duration(patients: Patients, cycles: Array) -> Array:
    """The latest end of follow-up, where a DLT ends it at the end of its cycle."""
    xp, seen = patients.xp, as_observed(patients, cycles)
    rounded = seen._replace(dlt_after=xp.maximum(xp.ceil(seen.dlt_after), 1))
    return followed_until(rounded, cycles).max()
