"""Until the first DLT or response, the trial climbs a fixed path and uses no estimate."""

from collections.abc import Iterator
from typing import Any

from jtite_jax.fields import Doses, Switch, Table, dose_name
from jtite_jax.patients.follow_up import Array
from jtite_jax.trial.outcomes import NONE, TREAT
from jtite_jax.trial.plan import Plan
from jtite_jax.trial.records import Choice, Situation
from jtite_jax.trial.rule import Described, Grounds, Problems, Rules, Step, Study


def dose_on_path(plan: Plan, now: Situation, allowed: Array) -> Array:
    """The next allowed dose on the path; else the current one; else the lowest that is allowed."""
    xp, place, current = plan.xp, plan.numbers["start_up_place"], now.current
    furthest = xp.where(now.counts.tried, place, -1).max()
    ahead = allowed & (place > xp.where(place[current] >= 0, place[current], furthest))
    stay = xp.where(allowed[current], current, xp.where(allowed.any(), allowed.argmax(), NONE))
    return xp.where(ahead.any(), xp.where(ahead, place, plan.doses).argmin(), stay)


def _path(design: Described) -> list[tuple[int, int]]:
    given = design.rules.start_up_path
    return design.grid.doses if given is None else list(given)


class StartUp(Step):
    name, action, title = "start_up", TREAT, "Start-up"

    class Keys(Table):
        start_up: Switch = True
        start_up_path: Doses | None = None

    def problems(self, rules: Rules, study: Study) -> Problems:
        for problem in study.grid.dose_problems(rules.start_up_path or ()):
            yield "start_up_path", problem

    def is_used(self, design: Described) -> bool:
        return bool(design.rules.start_up)

    def numbers(self, design: Described, places: int) -> dict[str, Any]:
        path = _path(design)
        return {"start_up_place": [path.index(d) if d in path else -1 for d in design.grid.doses]}

    def applies(self, choice: Choice) -> Array:
        return choice.now.starting_up

    def clauses(self, design: Described) -> dict[str, str]:
        grid = design.grid
        path = ", ".join(
            dose_name(dose) for dose in _path(design) if grid.is_open[grid.index(dose)]
        )
        return {
            self.title: "until the trial's first DLT or response, each cohort has the next allowed "
            f"dose on the path {path}. If none is left, it has the current dose again; and if that is "
            "not allowed, the lowest dose that is"
        }

    def words(self, design: Described, numbers: dict[str, int]) -> tuple[str, str]:
        question = "Has nobody had a DLT or a response yet?"
        return question, "Treat the next cohort at the start-up's next dose."

    def reason(self, grounds: Grounds) -> Iterator[str]:
        yield "No DLT or response counts so far, so the start-up path decides, not the estimates."
