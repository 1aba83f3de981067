"""A design that asks a function of the counts for its scores, be it a user's or our own."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jtite_jax.arrays import as_32_bit, count_each, if_needed
from jtite_jax.errors import InputError
from jtite_jax.methods import Purpose, build_plan, describe
from jtite_jax.methods.by_rule.description import RuleDescription
from jtite_jax.methods.counting import CountingDesign
from jtite_jax.methods.design import GAVE_NAN, GUARD, Answers, Examination
from jtite_jax.methods.functions import (
    Arguments,
    Code,
    as_grid,
    for_each,
    given_by_the_study,
    shape_of,
    traced,
)
from jtite_jax.methods.isotonic import final_grid, heights, isotonic_rates
from jtite_jax.models.trees import take
from jtite_jax.patients.follow_up import evaluable, in_dlt_window, observe
from jtite_jax.study.grid import Grid
from jtite_jax.study.methods.own import REGISTERED, Function
from jtite_jax.study.study import Study
from jtite_jax.trial.records import REFUSED, Assessment, Situation
from jtite_jax.trial.rules.criteria import Safe
from jtite_jax.trial.state import TrialState

EFFORT = None
_TRIED_COUNTS = 1024
_CODES: dict[tuple[str, tuple[int, int]], tuple[Code, Code | None]] = {}  # by method and grid


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RuleDesign(CountingDesign):
    rule: Code
    select: Code | None  # None: by BOIN's isotonic estimates
    target: Array  # of those estimates
    given: Arguments  # by the study
    height: Array
    joint: bool = field(metadata={"static": True})

    @property
    def checksum(self) -> str:
        return " ".join(code.checksum for code in (self.rule, self.select) if code)

    def backfilled(self, state: TrialState, now: Situation) -> Array:
        patients = state.patients
        who = patients.in_backfill & evaluable(patients, state.now, self.plan.windows)
        return count_each(patients.dose, who, self.plan.doses)

    def next_scores(self, counts: Arguments, now: Situation) -> Array:
        return self._scores(self.rule, counts)

    def counts(self, state: TrialState, now: Situation) -> Arguments:
        """Each is [doses], but for `current`."""
        plan, patients = self.plan, state.patients
        at_each_dose = partial(count_each, patients.dose, size=plan.doses)
        pending = in_dlt_window(patients, state.now, plan.windows)
        response = observe(patients, state.now, plan.windows)[1].event
        none: Any = np.zeros(plan.doses, np.int32)
        return {
            "patients": now.counts.assessed,
            "dlts": now.counts.dlts,
            "pending": if_needed(pending.any(), partial(at_each_dose, pending), none),
            "backfilled": if_needed(
                patients.in_backfill.any(), partial(self.backfilled, state, now), none
            ),
            "responses": at_each_dose(response),
            "current": now.current,
        }

    def events(self, state: TrialState, now: Situation) -> tuple[Array, Array]:
        counts = self.counts(state, now)
        return counts["patients"], self.plan.xp.stack([counts["dlts"], counts["responses"]])[
            : 1 + self.joint
        ]

    def _scores(self, code: Code, counts: Arguments) -> Array:
        arguments = _on_the_grid(counts, self.given["level1"].shape)
        if self.plan.xp is not np:
            return code(self.given | arguments)
        scores = for_each(code, self.given, jax.tree.map(lambda n: np.asarray(n)[None], arguments))
        return scores[:, 0]

    def assess(
        self, state: TrialState, now: Situation, key: Array, answers: Answers | None
    ) -> Assessment:
        plan, xp, counts = self.plan, self.plan.xp, self.counts(state, now)
        count, dlts, responses = (
            counts[n].astype(np.float32) for n in ("patients", "dlts", "responses")
        )
        scores, tried = self.next_scores(counts, now), count > 0
        # P(safe) is of those who are assessed, as the rule's counts are.
        p_safe, p_stopping_safe = self.safety(now.counts._replace(treated=count), dlts)
        assessment = Assessment.of(
            p_safe=p_safe,
            p_stopping_safe=p_stopping_safe,
            toxicity=dlts / xp.maximum(count, 1),
            utility=xp.clip(scores, REFUSED, -REFUSED),
            priority=np.zeros(plan.doses, np.float32),  # so the first in column order
            exempt=~tried | (plan.numbers["safety_threshold"] == 0),
            **({"activity": xp.minimum(responses / xp.maximum(count, 1), 1)} if self.joint else {}),
        )
        wanted = scores > REFUSED
        is_stuck = ~(wanted & now.gate.may_treat & ~Safe().fails(plan, now, assessment)).any()
        waits = is_stuck & counts["pending"].any()
        ends = now.enrolment_over | (is_stuck & ~waits)
        if self.select is None:
            rates = isotonic_rates(count, dlts, self.height, ends & now.follow_up_over)
            merit = xp.where(tried, -abs(rates - self.target), -np.inf)
        else:
            merit = self._scores(self.select, counts)
        return assessment._replace(
            merit=xp.clip(merit, REFUSED, -REFUSED),
            selection_margin=xp.where(merit > REFUSED, 1, np.float32(-1)),
            candidate=(wanted & ~waits) | ends,
            certainty=xp.where(is_stuck & ~waits, 1, np.float32(-1)),
            waiver=xp.ones_like(count),
            wants_outcomes=waits,
        )

    def examine(
        self, state: TrialState, now: Situation, seed: int, quick: bool = False
    ) -> Examination:
        examined = super().examine(state, now, seed)
        if (
            now.needs_fit
            and np.isnan(examined.assessment.utility + examined.assessment.merit).any()
        ):
            raise InputError(f"no decision is given, as {GAVE_NAN}")
        if self.select is not None:
            return examined
        count, dlts = (n.astype(np.float32) for n in (now.counts.assessed, now.counts.dlts))
        return replace(
            examined, grids=final_grid(now, examined.assessment, count, dlts, self.height)
        )


def _on_the_grid(counts: Arguments, shape: tuple[int, ...]) -> Arguments:
    """As the function takes them. `current` becomes an index of its grids."""
    by_dose = {name: as_grid(n, shape) for name, n in counts.items() if name != "current"}
    current = counts["current"]
    return by_dose | {"current": (current % shape[0], current // shape[0])[: len(shape)]}


def _possible_counts(grid: Grid) -> Arguments:
    """[rows, ...]: small and large, with patients at the current dose, and none at many others."""
    random, size = np.random.default_rng(0), (_TRIED_COUNTS, grid.size)
    current = random.integers(grid.size, size=_TRIED_COUNTS)
    is_tried = (random.random(size) < random.random((_TRIED_COUNTS, 1))) | (
        current[:, None] == np.arange(grid.size)
    )
    patients = is_tried * random.choice([1, 2, 3, 3, 3, 6, 6, 9, 12], size)
    counts = {
        "patients": patients,
        "dlts": random.binomial(patients, random.random((_TRIED_COUNTS, 1))),
        "responses": random.binomial(patients, random.random((_TRIED_COUNTS, 1))),
        "pending": is_tried * random.binomial(2, 0.1, size),
        "backfilled": random.binomial(patients, 0.1),
        "current": current,
    }
    return jax.tree.map(as_32_bit, _on_the_grid(counts, shape_of(grid)))


def _code(function: Function, given: Arguments, grid: Grid, title: str) -> Code:
    possible = _possible_counts(grid)
    code = traced(function, given | take(possible, 0), grid, title)
    if (gives_nan := np.isnan(for_each(code, given, possible)).any(0)).any():
        case = ", ".join(
            f"{name} = {np.asarray(counts).tolist()}"
            for name, counts in take(possible, gives_nan.argmax()).items()
            if name in code.names
        )
        raise InputError(f"{title} gives NaN for {case or 'this study'}. {GUARD}")
    return code


def build(
    study: Study, name: str, purpose: Purpose, kind: type[RuleDesign] = RuleDesign
) -> RuleDesign:
    described, grid = describe(study, name), study.grid
    assert isinstance(described, RuleDescription)
    (rule, _, select), key = described.registration, f"designs.{name}"
    given = given_by_the_study(described.settings, described.rules, grid, described.keys)
    method = described.settings.method
    # A user's functions may have changed since they were last traced, and ours cannot have.
    if method in REGISTERED or (codes := _CODES.get((method, grid.shape))) is None:
        codes = _CODES[method, grid.shape] = (
            _code(rule, given, grid, f"{key}: its rule"),
            select and _code(select, given, grid, f"{key}: its function select"),
        )
    return kind(
        plan=build_plan(study, name, purpose.places),
        sampler=None,
        rule=codes[0],
        select=codes[1],
        target=as_32_bit(described.target),
        given=given,
        height=heights(grid),
        joint=described.settings.joint,
    )
