"""What a decision passes through, in order: facts, gate, situation, assessment, choice, decision."""

from typing import Any, NamedTuple

import numpy as np

from jtite_jax.arrays import as_32_bit
from jtite_jax.patients.cohorts import Cohort
from jtite_jax.patients.follow_up import Array, Patients
from jtite_jax.trial.counts import Counts
from jtite_jax.trial.outcomes import NONE, STOP
from jtite_jax.trial.plan import Plan

REFUSED = np.float32(-1e30)  # a score that stands for −inf, as ties need finite ones


class Facts(NamedTuple):
    """What the limits on a dose may look at. No estimate is among them."""

    patients: Patients
    now: Array
    counts: Counts
    latest: Cohort
    current: Array  # the dose of that cohort's newest patient; the starting dose if it has none
    departed: Array  # [places]: had a forbidden dose
    excluded: Array  # [doses]: by hard safety at earlier decision points
    forbidden: Array  # [doses]: those for which patients of the newest cohort are set aside
    reached: Array  # [doses]: allowed for someone who had it, with no level skipped on the way
    stage: Any  # these two are a `Stage` and its `Arms`, or None in a study without one
    arms: Any


class Gate(NamedTuple):
    """Which doses the limits allow, whatever a design makes of them. Each mask is [doses]."""

    barriers: dict[str, Array]  # by the name of each limit, the doses that it forbids
    may_treat: Array
    may_select: Array
    may_backfill: Array
    may_compare: Array  # with the selected dose, as a further candidate


class Situation(NamedTuple):
    """What the rules say of a trial before any model is fitted."""

    counts: Counts
    latest: Cohort
    current: Array
    gate: Gate
    departed: Array  # as in the state, with the newest cohort judged on today's data
    aside: Array  # [places]: those of them who are no evidence of safety yet
    free_places: Array  # of the latest cohort, which are filled next
    open_places: Array  # these, and those that a patient who comes may take
    repeating: Array  # all of it left unevaluated, and a new cohort takes its dose
    pending: Array  # a patient outside backfill is not yet assessed
    all_excluded: Array
    starting_up: Array
    room: Array  # the patients whom cohorts may still take
    enrolment_over: Array
    follow_up_over: Array
    needs_fit: Array
    needs_first_cycle_fit: Array
    # The rest are None in a study that needs none of them.
    shortfalls: Any = None  # [doses]: what each lacks, if it can be topped up
    topping_up: Any = None  # the dose that was topped up last
    arms: Any = None
    stage_places: Any = None  # [doses]: those that are left at each
    has_begun: Any = None  # of the randomised stage

    @property
    def randomising(self) -> Array:
        return np.False_ if self.has_begun is None else self.has_begun

    @property
    def full(self) -> Array:
        return self.room <= 0


class Assessment(NamedTuple):
    """What a design makes of the data. Each is [doses], or a scalar where marked.

    A design gives `p_safe`, `toxicity` and `utility` to `of`, and any others that it needs.
    """

    p_safe: Array
    toxicity: Array
    utility: Array  # ranks the doses for the next cohort
    merit: Array  # ranks them for the final selection
    p_stopping_safe: Array  # P(toxicity < limit), as the two stopping rules see it
    p_active: Array  # inf without an activity model
    activity: Array  # NaN without one
    exempt: Array  # admissible whatever P(safe) and P(active) are
    candidate: Array  # may be the next dose, if eligible
    selection_margin: Array  # above 0 it may be the final selection, if eligible
    priority: Array  # the highest wins a tie
    tie_tolerance: Array  # scalar: utilities this close, relatively, are tied
    certainty: Array  # scalar: above 0 the design knows enough, and enrolment ends
    waiver: Array  # above 0 it knows the dose well enough to select it before min_patients
    wants_outcomes: Array  # scalar: it waits for more before the next cohort

    @classmethod
    def of(cls, p_safe: Array, utility: Array, **others: Array) -> "Assessment":
        """With defaults that leave every choice to the rules and to `utility`."""
        ones = np.ones(len(p_safe), np.float32)
        defaults = {
            "merit": utility,
            "p_stopping_safe": p_safe,
            "p_active": np.inf * ones,
            "activity": np.nan * ones,
            "exempt": ones < 0,
            "candidate": ones > 0,
            "selection_margin": ones,
            "priority": -np.arange(len(ones), dtype=np.float32),
            "tie_tolerance": as_32_bit(0.0),
            "certainty": as_32_bit(-1.0),
            "waiver": -ones,
            "wants_outcomes": np.False_,
        }
        return cls(p_safe=p_safe, utility=utility, **defaults | others)

    @classmethod
    def blank(cls, doses: int) -> "Assessment":
        nothing = np.zeros(doses, np.float32)
        return cls.of(p_safe=nothing, utility=nothing, toxicity=nothing)

    def best(self, allowed: Array, ranking: Array | None = None) -> Array:
        """The allowed dose of highest utility, or of highest `ranking`; NONE if none is allowed."""
        xp, values = allowed.__array_namespace__(), self.utility if ranking is None else ranking
        top = xp.where(allowed, values, -np.inf).max()
        with np.errstate(invalid="ignore"):  # with none allowed, the top is infinite
            tied = allowed & (values >= top - self.tie_tolerance * abs(top))
        return xp.where(tied.any(), xp.where(tied, self.priority, -np.inf).argmax(), NONE)


class Choice(NamedTuple):
    """The doses that the design would take, before the steps say what is done."""

    plan: Plan
    now: Situation
    assessment: Assessment
    failed: dict[str, Array]  # by the name of each criterion, the doses that fail it
    closed: Array  # an earlier decision closed enrolment
    stopped: Array  # or hard safety had excluded every dose
    interim: Array  # the start-up is over, and enrolment is not closed
    ending: Array  # enrolment is over, or ends now
    may_wait: Array  # for follow-up, should no dose be eligible
    safety_alone: Array  # the need to be active is waived
    proposed: Array  # for the next cohort, or NONE
    finalists: Array  # [doses]: could be selected
    but_for_patients: Array  # [doses]: could be, if they had enough patients
    selected: Array  # at a final analysis, or NONE
    forward: Array  # as in the state's stage


class Decision(NamedTuple):
    step: Array  # place in STEPS
    action: Array  # place in ACTIONS
    dose: Array  # the next dose, or the selected one at a stop, or NONE
    stop_reason: Array  # place in STOP_REASONS, or NONE
    patients: Array  # how many are to be treated
    fills: Array  # they complete the latest cohort, and open no new one
    may_join: Array  # how many may join the latest cohort during a wait for it
    proposed: Array  # the dose that would come next if nothing else applied, or NONE
    final: Array  # enrolment and follow-up are over
    eligible: Array  # [doses]: for the selection if `final`, and else for treatment
    failed: dict[str, Array]  # as in the choice
    excluded: Array  # these two are what it leaves in the state for later decisions
    closing: Array
    forward: (
        Array  # [MOST_FORWARD]: the doses of the randomised stage, from the stop that starts it
    )
    places: Array  # [MOST_FORWARD]: those that are left at each, where it says to randomise

    @property
    def ends(self) -> Array:
        """Nobody more is to be enrolled."""
        return (self.action == STOP) | self.closing

    @property
    def gist(self) -> np.ndarray:
        """[..., parts]: what must be equal for two decisions to be the same."""
        parts = self.action, self.dose, self.stop_reason, self.fills * self.patients, self.may_join
        offered = np.sort(np.where(self.places > 0, self.forward, NONE))
        return np.concatenate(
            [np.stack([*parts, self.ends], -1), np.sort(self.forward), offered], -1
        )
