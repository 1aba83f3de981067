"""Check the randomised stage and topping up on simulated trials, and rehearse some with a record.

No trial may break `plain_stage`, which shares no code with the engine. In a rehearsal each meeting
reads the listing as it stood on its day, and must give the simulator's decision.
"""

import argparse
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from math import inf
from pathlib import Path
from typing import Any

import pandas as pd

import jtite_jax as jt
import plain_rules
from jtite_jax.patients.follow_up import TICK
from jtite_jax.study.methods import METHODS
from plain_stage import Patient, StageKeys
from reference import STUDY
from validate_protocols import SCENARIOS, on_the_day

ACCRUAL = {"pattern": "poisson", "patients_per_cycle": 4, "dropout": 0.15}
# All top up, so that they share one compiled program.
RULES = {"safeguards": True, "selection_patients": 6, "top_up_patients": 5}
STAGES: dict[str, dict[str, Any]] = {
    "the best two": {"doses": 2, "patients": 12},
    "filled up": {
        "doses": 2,
        "patients": 15,
        "count_earlier": True,
        "choose": "and_lower",
        "rule": "utility",
    },
    "three, with futility": {
        "doses": 3,
        "patients": 8,
        "futility_after": 4,
        "futility_threshold": 0.35,
        "rule": "lower_unless_better",
        "margin": 0.125,
    },
    "listed": {"doses": [(1, 2), (2, 1), (2, 2)], "patients": 8, "rule": "design"},
}


def study_of(method: str, stage: str, **changes: Any) -> jt.Study:
    # So that some escalations end early, with patients still in follow-up.
    early = {"sufficient_patients": 12} if stage == "filled up" else {}
    tables = {
        "format_version": 2,
        "grid": {"start": [1, 1]},
        "trial": {"max_patients": 27},
        "rules": RULES | early | {"backfill": stage == "listed"},
        "accrual": ACCRUAL,
        "designs": {method: {"method": method}},
        "optimisation": STAGES[stage],
    }
    return STUDY.with_changes(tables).with_changes(changes)


def keys_of(study: jt.Study, design: str) -> StageKeys:
    keys = study.optimisation.model_dump()
    keys["doses"] = keys["doses"] if isinstance(keys["doses"], int) else list(keys["doses"])
    keys["rule"] = keys["rule"] or ("design" if study.designs[design].joint else "utility")
    return StageKeys(
        **keys,
        window=study.trial.cycles,
        selection_patients=study.rules.selection_patients or 0,
        top_up_patients=study.rules.top_up_patients or 0,
    )


def _dose(first: Any, second: Any) -> plain_rules.Dose | None:
    return None if pd.isna(first) else (first, second)


def breaches(results: jt.Results) -> Iterator[str]:
    study, table, [design] = results.study, results.patients, results.run["designs"]
    responses = (table["entry"] + table["activity_after"]).fillna(inf)
    people = plain_rules.people_of(table, study, design)
    everyone, keys, first = (
        list(map(Patient, people, table["stage"], responses)),
        keys_of(study, design),
        0,
    )
    for trial in results.trials.itertuples():
        patients, first = everyone[first : first + trial.patients], first + trial.patients
        forward = [(int(name[1]), int(name[2])) for name in trial.candidates.split()]
        selected = _dose(trial.escalation_level1, trial.escalation_level2)
        final = _dose(trial.selected_level1, trial.selected_level2)
        for place, (person, stage, _) in enumerate(patients):
            yield from (
                keys.broken_by_topping_up(patients[:place], person) if stage == "top_up" else ()
            )
        if study.trial.max_patients:
            began = (trial.escalation_months + trial.top_up_months) / study.trial.cycle_months
            earlier = [p.person for p in patients if p.stage != "optimisation"]
            then = plain_rules.Trial(earlier, round(began / TICK) * TICK)
            yield from keys.broken_by_going_forward(then, selected, forward)
        if forward:
            yield from keys.broken_in_the_stage(patients, forward, trial.stop_time, final)
        elif final != selected or trial.optimisation_patients:
            yield "a stage without doses"


def rehearse(results: jt.Results, scenario: str, number: int, record: Path | None) -> Counter[str]:
    """A meeting at each decision of the simulator that gave a dose, and at its last."""
    study, [design], counts = results.study, results.run["designs"], Counter[str]()
    listing = jt.export_listing(results, design, scenario, number)
    levels = {study.grid.amounts(dose)[: len(study.grid.agents)]: dose for dose in study.grid.doses}
    listing["dose"] = [levels[tuple(row)] for row in listing.filter(like="dose").to_numpy()]
    is_later = listing["cohort"].isin(["top_up", "optimisation"])
    opens = ~listing["cohort"].duplicated() & (listing["cohort"] != "backfill")
    [end] = results.trials.query("scenario == @scenario and trial == @number").itertuples()
    days = dict(list(listing[is_later | opens].groupby("decided")))
    for day, given in (days | {end.stop_time * study.trial.cycle_days: None}).items():
        known = on_the_day(listing.drop(columns="dose"), day)
        advice = jt.recommend(study, known, day, design, "importance", record=record)
        if given is None:
            final = _dose(end.selected_level1, end.selected_level2)
            is_same = (advice.action, advice.dose, advice.stop_reason) == (
                "stop",
                final,
                end.stop_reason,
            )
        elif (stage := given["cohort"].iloc[0]) == "optimisation":
            forward = " ".join(f"d{arm.level1}{arm.level2}" for arm in advice.arms.itertuples())
            is_same = forward == end.candidates and set(given["dose"]) <= set(advice.open_doses)
        else:
            is_same = (advice.action, advice.dose) == ("treat", given["dose"].iloc[0])
            is_same &= (advice.stage == "top_up") == (stage == "top_up")
        codes = {caution["code"] for caution in advice.cautions}
        if (
            not is_same
            and advice.close_calls
            and (advice.action, advice.stage) == ("treat", "escalation")
        ):
            counts["a flagged tie"] += 1
            continue
        if not is_same:
            is_flagged = advice.close_calls or "earlier_stop" in codes
            return counts + Counter(
                ["flagged, and not followed further" if is_flagged else "wrong"]
            )
        counts[advice.stage] += 1
        counts["wrong"] += bool(codes & {"record_changed", "doubtful_reading"})
        if advice.stage != "escalation":
            counts["wrong"] += any(
                "rules did not" in c["text"] or "That dose" in c["text"] for c in advice.cautions
            )
    return +counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--trials", type=int, default=20_000, help="of each method, over all stages"
    )
    parser.add_argument("--rehearsals", type=int, default=1, help="of each method and stage")
    parser.add_argument("--method", action="append", choices=list(METHODS), help="all by default")
    options, failed = parser.parse_args(), False
    warnings.filterwarnings("ignore", "designs", jt.JtiteWarning)
    for method in options.method or METHODS:
        broken, met, counts = Counter[str](), Counter[str](), Counter[str]()
        for stage in STAGES:
            each = options.trials // len(STAGES) // len(SCENARIOS)
            results = jt.simulate(study_of(method, stage), [method], SCENARIOS, each)
            broken.update(breaches(results))
            met.update(results.patients["stage"])
            # Those that topped up come first, as they pass through every stage.
            trials = results.trials.query("optimisation_patients > 0")
            trials = trials.sort_values("top_up_patients", key=lambda n: n == 0, kind="stable")
            for trial in trials.head(options.rehearsals).itertuples():
                with tempfile.TemporaryDirectory() as record:
                    counts += rehearse(results, trial.scenario, trial.trial, Path(record))
        print(
            f"{method}: patients {dict(met)}; broken {dict(broken)}; meetings {dict(counts)}",
            flush=True,
        )
        failed |= bool(broken or counts["wrong"])
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
