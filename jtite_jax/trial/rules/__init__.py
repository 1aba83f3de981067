"""Every rule. `decide`, `check`, the protocol, its chart and a meeting's answer all walk this list."""

import numpy as np

from jtite_jax.trial.rule import Criterion, Exclusion, Limit, Rule, Safeguard, Scope, Step
from jtite_jax.trial.rules import (
    backfill,
    barred,
    best_eligible,
    candidates,
    coherence,
    cohort,
    criteria,
    departure,
    end_of_enrolment,
    failed_dose,
    final_dose,
    going_forward,
    hard_safety,
    highest_too_safe,
    late_dlts,
    lowest_unsafe,
    max_increase,
    min_patients,
    no_dose,
    nobody_evaluable,
    outcomes_pending,
    path,
    randomise,
    reach,
    safety_alone,
    selection_patients,
    smaller_cohorts,
    start_up,
    sufficient_patients,
    top_up,
)

RULES: tuple[Rule, ...] = (
    # The gate.
    barred.Barred(),
    hard_safety.HardSafety(),
    late_dlts.LateDlts(),
    failed_dose.FailedDose(),
    path.OffPath(),
    path.AboveUnpassed(),
    reach.Reach(),
    reach.Adjacent(),
    max_increase.MaxIncrease(),
    coherence.Coherence(),
    coherence.Unsupported(),
    departure.Departure(),
    nobody_evaluable.AboveUnevaluated(),
    backfill.Uncleared(),
    backfill.Closed(),
    candidates.SuspectCandidate(),
    # While a cohort is filled and awaited.
    cohort.PauseCohort(),
    cohort.ReplaceLeavers(),
    smaller_cohorts.SmallerCohorts(),
    backfill.Backfill(),
    # What else a dose needs, to be given or selected.
    criteria.Safe(),
    criteria.Active(),
    criteria.Direction(),
    criteria.Selectable(),
    selection_patients.SelectTried(),
    selection_patients.SelectionPatients(),
    min_patients.MinPatients(),
    # The steps, in order of precedence.
    cohort.FirstCohort(),
    cohort.FillCohort(),
    top_up.FillTopUp(),
    cohort.CohortPending(),
    hard_safety.AllExcluded(),
    nobody_evaluable.RepeatCohort(),
    outcomes_pending.OutcomesPending(),
    no_dose.NothingEligibleYet(),
    no_dose.NoAdmissibleDose(),
    lowest_unsafe.LowestUnsafe(),
    highest_too_safe.HighestTooSafe(),
    end_of_enrolment.FinalFollowUp(),
    top_up.TopUp(),
    end_of_enrolment.MaxPatients(),
    end_of_enrolment.ConclusiveForNone(),
    end_of_enrolment.Conclusive(),
    sufficient_patients.SufficientInformation(),
    start_up.StartUp(),
    safety_alone.SafetyAlone(),
    best_eligible.BestEligible(),
    # The randomised stage: in the order of its course, which for its steps is that of precedence.
    going_forward.NotForward(),
    randomise.Randomise(),
    randomise.ClosedEarlier(),
    randomise.Futile(),
    final_dose.ObservedEnough(),
    final_dose.ObservedSafe(),
    final_dose.ObservedActive(),
    randomise.AllClosed(),
    final_dose.StageFollowUp(),
    final_dose.FinalComparison(),
)
LIMITS = [rule for rule in RULES if isinstance(rule, Limit)]
CRITERIA = [rule for rule in RULES if isinstance(rule, Criterion)]
EXCLUSIONS = {rule.name: rule for rule in RULES if isinstance(rule, Exclusion)}
SAFEGUARDS = {rule.name: rule for rule in RULES if isinstance(rule, Safeguard)}
STEPS = [rule for rule in RULES if isinstance(rule, Step)]
STEP_NAMES = [step.name for step in STEPS]

BECAUSE = {step.stop_reason: step.because for step in STEPS if step.stop_reason and step.because}
# Stored results hold a stop reason by its place here, so those of new steps come last.
_STORED = "no_admissible_dose lowest_unsafe highest_too_safe hard_safety sufficient_information max_patients"
STOP_REASONS = tuple(dict.fromkeys([*_STORED.split(), *BECAUSE]))
STAGE_STOPS = [step.stop_reason for step in STEPS if step.stop_reason and step.when_randomising]


def kept_out(masks: dict[str, np.ndarray], *scopes: Scope) -> dict[Exclusion, np.ndarray]:
    """Those of the masks that bear on these scopes, each without what another makes plain."""
    return {
        rule: masks[name] & ~np.any([masks[other] for other in rule.implied_by], 0)
        for name, rule in EXCLUSIONS.items()
        if name in masks and rule.scope in (Scope.ALWAYS, *scopes)
    }
