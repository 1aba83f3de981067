"""Who belongs to a cohort, when it is complete, and when it is decided on."""

from collections.abc import Sequence
from math import inf
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jtite_jax.patients.follow_up import (
    BACKFILL,
    RANDOMISED,
    TOP_UP,
    Array,
    Patients,
    Windows,
    assessed,
    evaluable,
    followed_until,
    left_unevaluated,
    observe,
)

if TYPE_CHECKING:
    from jtite_jax.study.settings import Rules, Trial

ESCALATION, BACKFILL_LABEL = "escalation", "backfill"
TOP_UP_LABEL, OPTIMISATION = "top_up", "optimisation"
# The stages of those who are outside any cohort. A listing may give one in place of a cohort's label.
OUTSIDE = {BACKFILL_LABEL: BACKFILL, TOP_UP_LABEL: TOP_UP, OPTIMISATION: RANDOMISED}
STAGES = (ESCALATION, *OUTSIDE)  # so that a negative number of a cohort counts on from the first
UNLIMITED = np.int32(2**30)  # places


class Cohort(NamedTuple):
    """Its patients at some time."""

    size: Array
    assessed: Array
    dlts: Array  # of any cycle
    leavers: Array  # who left unevaluated

    @property
    def all_left(self) -> Array:
        return (self.size > 0) & (self.leavers == self.size)


def at_limit(dlts: Array, assessed: Array, limit: Array) -> Array:
    """The share of DLTs is at or above the limit, whatever its rounding."""
    return (dlts > 0) & (dlts >= limit * assessed - 1e-4)


def suspect(dlts: Array, assessed: Array, limit: Array) -> Array:
    """Of a dose or a cohort: one DLT may be chance, but two at such a share are a signal."""
    return (dlts >= 2) & at_limit(dlts, assessed, limit)


class Places(NamedTuple):
    """Those of a cohort that are not taken."""

    free: Array  # must be filled before it is decided on
    open: Array  # these, and any that a patient may take who happens to come


class CohortRules(NamedTuple):
    size: Array
    size_before_dlt: Array
    max_size: Array
    windows: Windows
    toxicity_limit: Array
    pause_cohort: Array
    replace_leavers: Array

    @classmethod
    def of(cls, trial: "Trial", rules: "Rules", windows: Windows) -> "CohortRules":
        return cls(
            size=trial.cohort_size,
            size_before_dlt=trial.first_cohort_size,
            max_size=trial.largest_cohort,
            windows=windows,
            toxicity_limit=rules.toxicity_limit,
            pause_cohort=rules.guards("pause_cohort"),
            replace_leavers=rules.guards("replace_leavers"),
        )

    def size_given(self, dlts: Array) -> Array:
        """Those that the trial has seen, by patient or by dose."""
        return dlts.__array_namespace__().where(dlts.any(), self.size, self.size_before_dlt)

    def describe(self, patients: Patients, members: Array, now: Array) -> Cohort:
        """`members` is [places]."""
        return Cohort(
            size=members.sum(),
            assessed=(members & assessed(patients, now, self.windows)).sum(),
            dlts=(members & observe(patients, now, self.windows)[0].event).sum(),
            leavers=(members & left_unevaluated(patients, now, self.windows)).sum(),
        )

    def places(self, patients: Patients, members: Array, now: Array) -> Places:
        xp, cohort = patients.xp, self.describe(patients, members, now)
        paused = self.pause_cohort & suspect(cohort.dlts, cohort.assessed, self.toxicity_limit)
        size = self.size_given(observe(patients, now, self.windows)[0].event)
        staying = cohort.size - cohort.leavers
        free = xp.maximum(size - xp.where(self.replace_leavers, staying, cohort.size), 0)
        may_grow = (size == self.size) & (cohort.assessed < size)
        spare = xp.where(may_grow, self.max_size - cohort.size, 0)
        # It grows until enough are assessed, so it needs more patients if too few have stayed.
        free = xp.maximum(free, xp.minimum(size - staying, spare))
        return Places(*(xp.where(paused, 0, count) for count in (free, xp.maximum(free, spare))))

    def lacking(
        self, patients: Patients, members: Array, dose: Array, now: Array, departed: Array
    ) -> Array:
        """The places left in a cohort that only tops its dose up to whole cohorts, or UNLIMITED."""
        xp, stays = patients.xp, evaluable(patients, now, self.windows)
        earlier = stays & ~members & ~departed & (patients.dose == dose)
        odd = earlier.sum(dtype=np.int32) % self.size
        left = self.size - odd - (stays & members).sum(dtype=np.int32)
        return xp.where(odd == 0, UNLIMITED, xp.maximum(left, 0))


def members_of(patients: Patients, number: Array) -> Array:
    return patients.enrolled & (patients.cohort == number) & (number > BACKFILL)


def awaited_until(patients: Patients, windows: Windows) -> Array:
    """[places]: when each patient outside backfill is assessed or gone. The last is the decision point."""
    through = followed_until(patients, windows.assessment)
    return patients.xp.where(patients.cohort != BACKFILL, through, -inf)


def in_recent_cohort(patients: Patients) -> Array:
    """[places]: in the latest cohort, or in one that ran beside it.

    That is judged by the starts alone. By the ends of cycle 1, a further DLT could end a toxic
    cohort sooner, and so clear the way above it.
    """
    xp, latest = patients.xp, patients.cohort.max()
    opened = xp.where(members_of(patients, latest), patients.entry, inf).min()
    in_cohorts = patients.in_cohorts
    first = xp.where(in_cohorts & (patients.entry + 1 > opened), patients.cohort, latest).min()
    return in_cohorts & (patients.cohort >= first)


def form_cohorts(
    patients: Patients,
    labels: Sequence[str | None],
    rules: CohortRules,
    smaller_cohorts: bool = False,
    later: Sequence[str] = (),
) -> np.ndarray:
    """Each listed patient's cohort, from 0 in order of opening. They come in order of entry.

    `later` are the stages that the study has after its escalation.
    """
    outside = {label: OUTSIDE[label] for label in (BACKFILL_LABEL, *later)}
    places, through = np.arange(len(labels)), followed_until(patients, rules.windows.assessment)
    cohorts: list[list[int]] = []
    latest: dict[object, list[int]] = {}  # of each label, or without labels of each dose

    def joins(place: int, cohort: list[int]) -> bool:
        time = patients.entry[place]
        if time == patients.entry[cohort[-1]] or time < through[cohort].max():
            return True
        members = np.isin(places, cohort)
        is_short = rules.places(patients, members, time).free > 0
        if smaller_cohorts:
            so_far, dose = patients._replace(enrolled=places < place), patients.dose[cohort[-1]]
            is_short &= rules.lacking(so_far, members, dose, time, np.False_) > 0
        return bool(is_short and (cohort is cohorts[-1] or labels[place] is not None))

    for place, label in enumerate(labels):
        if label in outside:
            continue
        kind = patients.dose[place] if label is None else label
        if kind not in latest or not joins(place, latest[kind]):
            latest[kind] = []
            cohorts.append(latest[kind])
        latest[kind].append(place)

    def standing(cohort: list[int]) -> tuple[object, ...]:
        """Of cohorts that start together, the first in column order counts as the latest."""
        first, newest = cohort[0], cohort[-1]
        return patients.entry[first], -patients.dose[newest], -len(cohort), labels[first] or ""

    numbers = np.array([outside.get(label or "", BACKFILL) for label in labels], int)
    for number, cohort in enumerate(sorted(cohorts, key=standing)):
        numbers[cohort] = number
    return numbers
