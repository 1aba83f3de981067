"""One decision of a real trial, taken with the care of a meeting."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from jtite_jax.arrays import as_32_bit
from jtite_jax.meeting import verdicts
from jtite_jax.meeting.history import Moment
from jtite_jax.meeting.minutes import Minutes
from jtite_jax.meeting.verdicts import decide_one
from jtite_jax.methods import Purpose, build_design
from jtite_jax.methods.design import Design, Examination
from jtite_jax.models.trees import repeat, take
from jtite_jax.patients.follow_up import Windows, follow_up_ends
from jtite_jax.study.settings import SAFEGUARDS
from jtite_jax.study.study import Study
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.state import TrialState
from jtite_jax.trial.verdict import Verdict


class Entry(NamedTuple):
    """One decision."""

    moment: Moment
    state: TrialState
    verdict: Verdict
    examination: Examination | None = None  # where it was assessed with care
    unreliable: bool = False
    near_tie: bool = False  # of a past decision; that of today has its close calls
    minutes: Minutes | None = None  # where it is a recorded one, and not decided again

    @property
    def examined(self) -> Examination:
        assert self.examination is not None
        return self.examination


def with_each_safeguard(plan: Plan) -> dict[str, Plan]:
    """For each safeguard that is off, the protocol with that one on."""
    on = plan.safeguards
    return {
        name: plan._replace(safeguards=on._replace(**{name: as_32_bit(True)}))
        for name in SAFEGUARDS
        if not getattr(on, name)
    }


class Examiner:
    """The same data and seed give the same fit, so a past meeting can be held again."""

    def __init__(self, study: Study, name: str, purpose: Purpose, seed: int) -> None:
        self.study, self.name, self.purpose, self.seed = study, name, purpose, seed
        self.design = self._build(purpose)
        self.plan = self.design.plan
        self._examined: dict[tuple[bytes, ...], Examination] = {}

    @cached_property
    def quick_design(self) -> Design:
        """As the simulator has it, for the log and the pathways."""
        return self._build(Purpose("importance", self.purpose.places))

    def _build(self, purpose: Purpose) -> Design:
        """Only a real trial has scans that come late."""
        design = build_design(self.study, self.name, purpose)
        windows = jax.tree.map(
            as_32_bit, Windows.of(self.study.trial, self.study.listing.late_days)
        )
        return replace(design, plan=design.plan._replace(windows=windows))

    @property
    def may_differ(self) -> bool:
        """Whether its estimates are others than those of `quick_design`."""
        return self.design.sampler is not None and self.purpose.sampler != "importance"

    def decide(self, moment: Moment, state: TrialState) -> Entry:
        now = take(verdicts.situations(self.plan, repeat(state, 1)), 0)
        # The cautions decide again, with each safeguard on and with enrolment open.
        reopened = repeat(state._replace(closing=as_32_bit(False)), 1)
        plans = [self.plan, *with_each_safeguard(self.plan).values()]
        wanted = any(verdicts.situations(p, reopened).needs_first_cycle_fit.any() for p in plans)
        now = now._replace(needs_first_cycle_fit=as_32_bit(wanted))
        # Once follow-up is over, a later day brings no new data.
        time = np.minimum(state.now, follow_up_ends(state.patients, self.plan.windows).max())
        key = tuple(leaf.tobytes() for leaf in jax.tree.leaves((state.patients, time, now)))
        if key not in self._examined:
            self._examined[key] = self.design.examine(state, now, self.seed)
        found = self._examined[key]
        verdict = decide_one(self.plan, state, found.assessment)
        return Entry(moment, state, verdict, found, not all(fit["reliable"] for fit in found.fits))
