"""One design's calibration: toxicity alone, then a stage at a time until the gain is small."""

from typing import Any

from jtite_jax.calibration import halving, space
from jtite_jax.calibration.evaluation import Evaluator
from jtite_jax.calibration.objective import Performance, gain
from jtite_jax.calibration.space import Changes, Space
from jtite_jax.errors import InputError
from jtite_jax.methods.priors import require_activity
from jtite_jax.results import diagnostics
from jtite_jax.results.scoring import scale
from jtite_jax.runtime.session import Session
from jtite_jax.study.calibration import CEILINGS, Calibration
from jtite_jax.study.study import Study, sees_responses, selects_by_responses

TOXICITY_ALONE = "toxicity alone"
MAX_STAGE_TRIALS = 200_000_000


def derived_seeds(seed: int) -> dict[str, int]:
    """Far from the seeds that people type, so a later `simulate` meets new patients too."""
    return {"search_seed": (seed + 2**40) % 2**63, "fresh_seed": (seed + 2**41) % 2**63}


def arenas(study: Study, design: str, seed: int) -> tuple[Study, Study | None]:
    """The study on which a design is scored, and that of its toxicity-only stage, if any."""
    settings, alone = study.calibration, not study.designs[design].joint
    may_backfill = any(key.startswith("rules.backfill") for key in settings.space[design])
    needs_activity = sees_responses(study, design) or may_backfill
    scenarios = (space.joint_scenarios if needs_activity else space.toxicity_scenarios)(study, seed)
    if not scenarios:
        raise InputError("calibration: has no scenarios; add some, or set random_scenarios")
    main, stages = space.arena(study, design, scenarios), space.stages(settings.space[design])
    require_activity(main, [design], list(scenarios))
    _require_both_kinds(settings, main, design)
    largest = max(len(space.grid_of(keys)) for keys in stages.values())
    if largest * len(scenarios) * settings.trials > MAX_STAGE_TRIALS:
        raise InputError(f"calibration: a stage would be over {MAX_STAGE_TRIALS:,} trials")
    has_stand_in = "toxicity_only" in type(study.designs[design]).model_fields
    has_stand_in &= study.trial.max_patients > 0
    if alone or not has_stand_in or "toxicity" not in stages or not settings.toxicity_only_stage:
        return main, None
    escalation = study.model_copy(update={"optimisation": None})
    first = space.arena(escalation, design, space.toxicity_scenarios(study, seed))
    without_activity = {"toxicity_only": True, "rules.start_up": False, "rules.backfill": False}
    return main, space.changed(first, design, without_activity)


def _require_both_kinds(settings: Calibration, arena: Study, design: str) -> None:
    """Of scenario, as far as the aim needs them. A figure without one would hold for any design."""
    alone = not selects_by_responses(arena, design)
    kinds = {scale(arena, scenario, alone).viable for scenario in arena.scenarios.values()}
    if settings.objective == "split" and settings.max_false_go_pct is None:
        raise InputError(
            'calibration.max_false_go_pct: is missing, and the objective "split" needs it: without '
            "a ceiling on false go, a design that never gives up would win"
        )
    needs = {
        "objective": (settings.objective == "split", True),
        "max_viable_unsafe_pct": (settings.max_viable_unsafe_pct is not None, True),
        "max_abandoned_pct": (settings.max_abandoned_pct is not None, True),
        "max_false_go_pct": (settings.max_false_go_pct is not None, False),
    }
    for key, (is_set, viable) in needs.items():
        if is_set and viable not in kinds:
            raise InputError(
                f"calibration.{key}: needs a scenario where {'some' if viable else 'no'} dose is "
                f"acceptable, and design {design} has none; add one, or raise random_scenarios"
            )


class DesignSearch:
    def __init__(self, session: Session, study: Study, design: str) -> None:
        self.session, self.design, self.settings = session, design, study.calibration
        self.space: Space = study.calibration.space[design]
        self.seeds = derived_seeds(session.seed)
        self.arena, self.toxicity_arena = arenas(study, design, session.seed)
        self.evaluators: list[Evaluator] = []
        self.candidates: list[dict[str, Any]] = []

    def run(self) -> dict[str, Any]:
        """The record of the search, and of the winner beside the start on fresh patients."""
        best, converged = self._alternate()
        fresh = self._evaluator(self.arena, "fresh_seed", self.settings)
        start, winner = fresh.study({}), fresh.study(best)
        title = f"{self.design}, on fresh patients"
        before, after = fresh.evaluate([start, winner], self.settings.trials, title)
        shares = zip(self.arena.scenarios, before.hit.mean(1), after.hit.mean(1), strict=True)
        return {
            "changes": best,
            "converged": converged,
            "start": before.figures(),
            "calibrated": after.figures(),
            "within_ceilings": bool(after.excess(self.settings) == 0),
            **dict(zip(("gain_pct", "gain_pct_se"), gain(after, before), strict=True)),
            "scenarios": {name: [100 * old, 100 * new] for name, old, new in shares},
            "candidates": self.candidates,
            "trials_simulated": sum(evaluator.simulated for evaluator in self.evaluators),
            "diagnostics": diagnostics.total(
                [tally for evaluator in self.evaluators for tally in evaluator.health.values()]
            ),
        }

    def _evaluator(self, arena: Study, seed: str, settings: Calibration) -> Evaluator:
        made = Evaluator(self.session, arena, self.seeds[seed], settings.objective)
        self.evaluators.append(made)
        return made

    def _alternate(self) -> tuple[Changes, bool]:
        settings, stages = self.settings, space.stages(self.space)
        best: Changes = {}
        if self.toxicity_arena:
            # The ceilings are for the design that will be run, not for this stand-in; and
            # without them "split" would reward a prior that never stops.
            objective = "good" if settings.objective == "split" else settings.objective
            free = settings.model_copy(update=dict.fromkeys(CEILINGS) | {"objective": objective})
            alone = self._evaluator(self.toxicity_arena, "search_seed", free)
            best = self._stage(alone, TOXICITY_ALONE, 0, stages["toxicity"], {}, free)
        evaluator = self._evaluator(self.arena, "search_seed", settings)
        settled: set[str] = set()  # stages that would find again what they found before
        for number in range(1, settings.max_rounds + 1):
            opening = self._in_full(evaluator, best) if len(stages) > 1 or best else None
            for stage, keys in stages.items():
                if stage not in settled:
                    winner = self._stage(evaluator, stage, number, keys, best, settings)
                    settled, best = {stage} | (settled if winner == best else set()), winner
            if opening is None or len(settled) == len(stages):
                return best, True
            closing = self._in_full(evaluator, best)
            safer = closing.excess(settings) < opening.excess(settings)
            if not safer and closing.score - opening.score < settings.min_gain_pct:
                return best, True
        return best, settings.max_rounds == 0

    def _in_full(self, evaluator: Evaluator, changes: Changes) -> Performance:
        title = f"{self.design}, the best so far"
        return evaluator.evaluate([evaluator.study(changes)], self.settings.trials, title)[0]

    def _stage(
        self,
        evaluator: Evaluator,
        stage: str,
        number: int,
        keys: Space,
        best: Changes,
        settings: Calibration,
    ) -> Changes:
        """The best of the grid over `keys`, the best so far, and the starting values."""
        grid = [best | changes for changes in space.grid_of(keys)]
        as_started = {key: value for key, value in best.items() if key not in keys}
        entrants: dict[str, tuple[Changes, Study, bool]] = {}
        for place, changes in enumerate([best, as_started, *grid]):
            study = evaluator.study(changes)
            first = entrants.get(evaluator.identity(study), (changes, study))
            entrants[evaluator.identity(study)] = (*first[:2], place >= 2)
        choices, studies, in_grid = zip(*entrants.values(), strict=True)

        # The best so far has been run in full already, so it stays to the end at no cost.
        holder = {0} if evaluator.identity(studies[0]) in evaluator.known else set()
        ranked = list(range(len(studies)))
        seen: list[list[Performance]] = [[] for _ in studies]
        for rung in halving.schedule(len(studies), settings.trials, settings.search):
            left = sorted({*ranked[: rung.candidates], *holder})
            title = f"{self.design}, {stage_title(stage, number)}, {len(left)} candidates"
            performances = evaluator.evaluate([studies[n] for n in left], rung.trials, title)
            for n, performance in zip(left, performances, strict=True):
                seen[n].append(performance)
            ranked = sorted(left, key=lambda n: seen[n][-1].standing(settings))

        for n, study in enumerate(studies):
            health, last = evaluator.health[evaluator.identity(study)], seen[n][-1]
            self.candidates.append(
                {"stage": stage, "round": number, "winner": n == ranked[0], "in_grid": in_grid[n]}
                | {"trials": last.trials, **last.figures()}
                | {"within_ceilings": bool(last.excess(settings) == 0)}
                | {"first_trials": seen[n][0].trials, "first_score_pct": seen[n][0].score}
                | {name: health[name] for name in ("posteriors", "refitted", "unreliable")}
                | {key: space.setting(study, self.design, key) for key in self.space}
            )
        winner: Changes = choices[ranked[0]]
        return winner


def stage_title(stage: str, number: int) -> str:
    return f"round {number}, {stage} settings" if number else stage
