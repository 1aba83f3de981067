"""Each patient's follow-up: the events seen, the weight earned, and who is assessed.

Times are in cycles, and are multiples of `TICK`. Sums and differences of them are then exact in
float32, so that "one cycle later" means the same in a simulation and in a listing.
"""

from math import ceil, floor, inf
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

if TYPE_CHECKING:
    from jtite_jax.study.settings import Trial

Array: TypeAlias = Any  # NumPy's or JAX's

TICK = 2.0**-14  # of a cycle: under three minutes of 28 days; sums are exact up to 1,024 cycles
# In place of a cohort's number, for the patients outside any.
BACKFILL, TOP_UP, RANDOMISED = -1, -2, -3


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

    @property
    def in_backfill(self) -> Array:
        return self.enrolled & (self.cohort == BACKFILL)

    @property
    def in_cohorts(self) -> Array:
        return self.enrolled & (self.cohort > BACKFILL)

    @property
    def in_escalation(self) -> Array:
        """With its backfill."""
        return self.enrolled & (self.cohort >= BACKFILL)


class Calendar(NamedTuple):
    """Between a listing's days and the trial's cycles."""

    origin: float  # the day of the first start
    cycle_days: float

    def cycles(self, days: float) -> float:
        return round((days - self.origin) / self.cycle_days / TICK) * TICK

    def days(self, cycles: float) -> float:
        return round(self.origin + float(cycles) * self.cycle_days, 2)

    def days_between(self, begin: float, end: float) -> list[float]:
        """The whole days, in cycles, with both ends. A long cycle has 100 of them, spread evenly."""
        first, last = ceil(self.days(begin)), floor(self.days(end))
        return [self.cycles(day) for day in range(first, last + 1, ceil(self.cycle_days / 100))]


class Outcomes(NamedTuple):
    """One endpoint's data. An empty place has weight 0 and no event, and contributes nothing."""

    level: Array  # [patients]: place on the curve (the dose, or its rank in an ordering)
    event: Array  # [patients] bool
    weight: Array  # [patients]; 1 where there is an event
    patients: Array | None = None  # how many each entry stands for, if not one


class Windows(NamedTuple):
    """For how many cycles each endpoint is watched."""

    toxicity: Array
    activity: Array
    activity_after_dlt: Array = False
    # Only in a real trial: so long after its window, a response still counts as at the window's end.
    late: Array = 0.0
    assessment: Array = 1.0  # after so long a patient without a DLT is assessed

    @classmethod
    def of(
        cls, trial: "Trial", late_days: float | None = None, awaits_window: bool = False
    ) -> "Windows":
        # Rounded down, so that a window is over on its last day whenever the patient started.
        toxicity = floor(trial.toxicity_window / TICK) * TICK
        return cls(
            toxicity=toxicity,
            activity=floor(trial.activity_window / TICK) * TICK,
            activity_after_dlt=bool(trial.activity_after_dlt),
            late=floor((late_days or 0) / trial.cycle_days / TICK) * TICK,
            assessment=toxicity if awaits_window else 1.0,
        )

    @property
    def first_cycle(self) -> "Windows":
        return Windows(1, 1, self.activity_after_dlt)

    @property
    def whole_cycles(self) -> int:
        """That cover any patient's follow-up. Not for traced windows."""
        return ceil(max(self.toxicity, self.activity + self.late))


def _activity_ends_after(patients: Patients, windows: Windows) -> Array:
    """[places]: by leaving or by a DLT, which may lie beyond the window."""
    xp = patients.xp
    ends = xp.minimum(patients.left_after, patients.dlt_after)
    return xp.where(windows.activity_after_dlt, patients.left_after, ends)


def observe(patients: Patients, now: Array, windows: Windows) -> tuple[Outcomes, Outcomes]:
    """Toxicity and activity as known at `now`."""
    xp, present = patients.xp, patients.enrolled & (patients.entry <= now)
    elapsed = now - patients.entry
    followed = xp.minimum(xp.minimum(elapsed, patients.left_after), windows.toxicity)
    dlt = present & (patients.dlt_after <= followed)
    watched = xp.minimum(
        xp.minimum(elapsed, _activity_ends_after(patients, windows)), windows.activity
    )
    seen_by = xp.where(
        watched < windows.activity, watched, xp.minimum(elapsed, windows.activity + windows.late)
    )
    response = present & (patients.activity_after <= seen_by)

    def outcomes(event: Array, time: Array, known_for: Array | None, window: Array) -> Outcomes:
        time = time if known_for is None else xp.minimum(time, known_for)
        weight = xp.where(event, 1, xp.where(present, time, 0) / window)
        return Outcomes(level=patients.dose, event=event, weight=weight)

    return (
        outcomes(dlt, followed, patients.toxicity_known_for, windows.toxicity),
        outcomes(response, watched, patients.activity_known_for, windows.activity),
    )


def as_observed(patients: Patients, windows: Windows) -> Patients:
    """Without the events that nobody would ever see, or leaving after a DLT had ended follow-up."""
    xp, (toxicity, activity) = patients.xp, observe(patients, inf, windows)
    goes_on = windows.activity_after_dlt & (patients.left_after < windows.activity)
    return patients._replace(
        dlt_after=xp.where(toxicity.event, patients.dlt_after, inf),
        activity_after=xp.where(activity.event, patients.activity_after, inf),
        left_after=xp.where(toxicity.event & ~goes_on, inf, patients.left_after),
    )


def followed_until(patients: Patients, window: Array) -> Array:
    """When each patient finishes a window of this many cycles, has a DLT or leaves."""
    return _until(patients, patients.xp.minimum(patients.dlt_after, patients.left_after), window)


def follow_up_ends(patients: Patients, windows: Windows) -> Array:
    """[places]: when nothing more can be learnt of either endpoint."""
    xp, ends_after = patients.xp, _activity_ends_after(patients, windows)
    last_scan = xp.where(ends_after < windows.activity, 0, windows.late)
    activity = _until(patients, ends_after, windows.activity) + last_scan
    return xp.maximum(followed_until(patients, windows.toxicity), activity)


def _until(patients: Patients, ends_after: Array, window: Array) -> Array:
    xp = patients.xp
    span = xp.minimum(ends_after, window)
    if patients.toxicity_known_for is not None:
        span = xp.where((ends_after <= window) | (patients.toxicity_known_for >= window), span, inf)
    return xp.where(patients.enrolled, patients.entry + span, -inf)


def through_response_window(patients: Patients, now: Array, windows: Windows) -> Array:
    """[places]: its time has passed, so that an early end counts no sooner than a response could."""
    has_passed = patients.enrolled & (patients.entry + windows.activity + windows.late <= now)
    if patients.activity_known_for is None:
        return has_passed
    has_ended = _activity_ends_after(patients, windows) < windows.activity
    return has_passed & (has_ended | (patients.activity_known_for >= windows.activity))


def left_unevaluated(patients: Patients, now: Array, windows: Windows) -> Array:
    """[places]: has left without a DLT, too soon to be assessed."""
    early = (patients.left_after < windows.assessment) & (patients.left_after < patients.dlt_after)
    return patients.enrolled & early & (followed_until(patients, windows.assessment) <= now)


def evaluable(patients: Patients, now: Array, windows: Windows) -> Array:
    """[places]: is assessed, or still may be."""
    return patients.enrolled & ~left_unevaluated(patients, now, windows)


def assessed(patients: Patients, now: Array, windows: Windows) -> Array:
    """[places]: has had a DLT of any cycle, or was followed long enough. Only these are evidence."""
    through = patients.enrolled & (followed_until(patients, windows.assessment) <= now)
    return through & ~left_unevaluated(patients, now, windows)


def in_dlt_window(patients: Patients, now: Array, windows: Windows) -> Array:
    """[places]: may yet have a DLT."""
    return followed_until(patients, windows.toxicity) > now


def duration(patients: Patients, windows: Windows) -> Array:
    """The latest end of follow-up, where a DLT that ends it does so at the end of its cycle."""
    xp, seen = patients.xp, as_observed(patients, windows)
    rounded = seen._replace(dlt_after=xp.maximum(xp.ceil(seen.dlt_after), 1))
    return follow_up_ends(rounded, windows).max()
