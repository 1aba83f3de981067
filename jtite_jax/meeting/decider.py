"""One decision of a real trial, taken with the care of a meeting."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from jtite_jax.arrays import as_32_bit
from jtite_jax.meeting.analysis import Analysis, analyse
from jtite_jax.meeting.record import MeetingRecord
from jtite_jax.meeting.what_if import with_each_safeguard
from jtite_jax.methods import Purpose, build_design, checksum_of, describe
from jtite_jax.methods.design import Design, Examination
from jtite_jax.models.trees import repeat
from jtite_jax.patients.follow_up import Windows, follow_up_ends
from jtite_jax.study.study import Study, windows_of
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.rule import Described
from jtite_jax.trial.situation import situation
from jtite_jax.trial.state import TrialState


class Moment(NamedTuple):
    time: float
    cohort: int  # whose decision this is
    waits: int | None = 0  # cycles since its decision point; None on any other day


@dataclass(frozen=True, eq=False)
class Entry(Analysis):
    """One decision in a trial's history."""

    moment: Moment
    decider: "Decider"
    examination: Examination | None = None  # where it was assessed with care
    unreliable: bool = False
    near_tie: bool = False  # of a past decision; that of today has its close calls
    record: MeetingRecord | None = None  # where it is a recorded one, and not decided again

    @property
    def examined(self) -> Examination:
        assert self.examination is not None
        return self.examination

    def repeated(self, rows: int = 1) -> Analysis:
        analysis = Analysis(self.state, self.situation, self.assessment, self.decision)
        return repeat(jax.tree.map(as_32_bit, analysis), rows)


@dataclass(frozen=True, eq=False)
class Decider:
    """A design of a study. The same data and seed give the same fit, so a meeting can be held again."""

    study: Study
    name: str
    sampler: str
    seed: int
    places: int  # of the patient arrays
    has_other_doses: bool = False  # than the recorded study that it stands for
    _examined: dict[tuple[bytes, ...], Examination] = field(default_factory=dict, init=False)

    @cached_property
    def described(self) -> Described:
        return describe(self.study, self.name)

    @cached_property
    def checksum(self) -> str | None:
        return checksum_of(self.study, self.name)

    @cached_property
    def design(self) -> Design:
        return self._build(Purpose(self.sampler, self.places, careful=True))

    @cached_property
    def quick_design(self) -> Design:
        """As the simulator has it, for the log and the pathways."""
        return self._build(Purpose("importance", self.places))

    @property
    def blank_design(self) -> Design:
        """The shapes of `quick_design`, to compile for while its point banks are built."""
        return self._build(Purpose("importance", self.places, blank_banks=True))

    @property
    def plan(self) -> Plan:
        return self.design.plan

    def _build(self, purpose: Purpose) -> Design:
        """Only a real trial has scans that come late."""
        design = build_design(self.study, self.name, purpose)
        windows = Windows(*map(as_32_bit, windows_of(self.study, self.name, late=True)))
        return replace(design, plan=design.plan._replace(windows=windows))

    @property
    def may_differ(self) -> bool:
        """Whether its estimates are others than those of `quick_design`."""
        return self.design.sampler is not None and self.sampler != "importance"

    def decide(self, moment: Moment, state: TrialState) -> Entry:
        plan, now = self.plan, situation(self.plan, state)
        # The cautions decide again, with each safeguard on and with enrolment open.
        reopened, plans = state._replace(closing=np.False_), with_each_safeguard(plan).values()
        wanted = any(situation(p, reopened).needs_first_cycle_fit for p in (plan, *plans))
        asked = jax.tree.map(as_32_bit, now._replace(needs_first_cycle_fit=wanted))
        # Once follow-up is over, a later day brings no new data.
        time = np.minimum(state.now, follow_up_ends(state.patients, plan.windows).max())
        key = tuple(leaf.tobytes() for leaf in jax.tree.leaves((state.patients, time, asked)))
        if key not in self._examined:
            self._examined[key] = self.design.examine(state, asked, self.seed)
        examined = self._examined[key]
        analysis = analyse(plan, state, examined.assessment, now)
        unreliable = not all(fit["reliable"] for fit in examined.fits)
        return Entry(
            **vars(analysis),
            moment=moment,
            decider=self,
            examination=examined,
            unreliable=unreliable,
        )
