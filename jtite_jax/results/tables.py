"""Operating characteristics with their Monte Carlo errors."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from jtite_jax.results.frames import allocation_columns
from jtite_jax.results.scoring import CLASSES, SPLIT, Scale, against_the_target, outcomes, scale
from jtite_jax.results.stages import BY_STAGE, IN_CANDIDATES, doses_in, good_went_forward
from jtite_jax.study.study import Study, later_stages, selects_by_responses
from jtite_jax.trial.rules import STAGE_STOPS, STOP_REASONS

ALL_SCENARIOS = "Mean"
COMPARED = (
    *("correct_pct", "good_pct", "acceptable_pct", "unsafe_pct", "futile_pct"),
    *("mean_patients", "mean_unsafe_patients", "mean_dlts", "mean_responses"),
    *("mean_duration_cycles", "mean_duration_months"),
)
SPLIT_COLUMNS = tuple(f"{name}_pct" for name in SPLIT)
JOINT_COLUMNS = tuple(f"joint_{name}" for name in SPLIT_COLUMNS)
_BY_SCALE = (*SPLIT_COLUMNS, "correct_pct", "good_pct", "acceptable_pct", "futile_pct")
_IF_VIABLE = (*SPLIT_COLUMNS, IN_CANDIDATES)  # or if not, for false go
Values = dict[str, np.ndarray]


def cells(trials: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    grouped = trials.groupby(["design", "scenario"], sort=False, observed=True)
    for (design, scenario), rows in grouped:
        yield design, scenario, rows


def _stop_reasons(rows: pd.DataFrame) -> np.ndarray:
    """As places in STOP_REASONS."""
    return np.asarray(pd.Categorical(rows["stop_reason"]).set_categories(STOP_REASONS).codes)


def outcomes_of(study: Study, rows: pd.DataFrame, selection: str = "selected") -> np.ndarray:
    return outcomes(doses_in(study, selection, rows), _stop_reasons(rows), study.grid.size)


def _split(classes: Scale, outcome: np.ndarray, prefix: str = "") -> Values:
    """NaN for those that do not apply to the scenario."""
    masks, blank = classes.split(), np.full(len(outcome), np.nan)
    return {
        f"{prefix}{name}_pct": 100.0 * masks[name][outcome] if name in masks else blank
        for name in SPLIT
    }


def _in_classes(
    classes: Scale, outcome: np.ndarray, names: Iterable[str], prefix: str = ""
) -> Values:
    return {f"{prefix}{name}_pct": 100.0 * getattr(classes, name)[outcome] for name in names}


def per_trial(study: Study, design: str, scenario: str, rows: pd.DataFrame) -> Values:
    """For each column of the summary, the values whose mean it is."""
    settings, truth, doses = study.designs[design], study.scenarios[scenario], study.grid.size
    classes, outcome = scale(study, truth, not settings.joint), outcomes_of(study, rows)
    values, reasons = _split(classes, outcome), _stop_reasons(rows)
    treated = rows[allocation_columns(study.grid)].to_numpy(float)
    values |= _in_classes(classes, outcome, CLASSES)
    values |= {
        "none_pct": 100.0 * (outcome == doses),
        "too_safe_pct": 100.0 * (outcome == doses + 1),
        **_in_classes(classes, outcome, ("unsafe", "futile")),
        "mean_patients": rows["patients"].to_numpy(float),
        "mean_unsafe_patients": treated @ classes.unsafe[:doses],
    }
    for name in ("duration_cycles", "duration_months", "dlts", "responses"):
        values[f"mean_{name}"] = rows[name].to_numpy(float)
    for number, reason in enumerate(STOP_REASONS):
        if study.optimisation or reason not in STAGE_STOPS:
            values[f"stop_{reason}_pct"] = 100.0 * (reasons == number)
    rates = [study.grid.flatten(r) for r in (truth.toxicity, truth.activity) if settings.joint]
    if rates and (own_scale := settings.own_scale(rates[0], rates[1], study.scoring)):
        its = scale(study, truth, own_scale=own_scale)
        values |= _in_classes(its, outcome, CLASSES[:2], f"{settings.method}_")
    if not settings.joint:
        for name, mask in against_the_target(study, design, truth).items():
            values[f"{name}_pct"] = 100.0 * np.append(mask, [False, False])[outcome]
            values[f"mean_{name}_patients"] = treated @ mask
    if truth.activity:  # the one scale on which all designs can be compared
        joint = classes if settings.joint else scale(study, truth)
        values |= _split(joint, outcome, "joint_")
        values |= _in_classes(joint, outcome, (*CLASSES, "futile"), "joint_")
    if later_stages(study):
        values |= {f"mean_{name}": rows[name].to_numpy(float) for name in BY_STAGE}
    if study.optimisation:
        values["one_candidate_pct"] = 100.0 * rows["candidates"].str.fullmatch(r"\S+").to_numpy(
            float
        )
        values |= _before_the_stage(study, classes, rows)
        values |= _before_the_stage(study, joint, rows, "joint_") if truth.activity else {}
    return values


def _before_the_stage(study: Study, classes: Scale, rows: pd.DataFrame, prefix: str = "") -> Values:
    split = _split(classes, outcomes_of(study, rows, "escalation"), f"escalation_{prefix}")
    if not study.trial.max_patients:
        split = dict.fromkeys(split, np.full(len(rows), np.nan))
    return split | {prefix + IN_CANDIDATES: good_went_forward(study, classes, rows)}


def per_cell(study: Study, trials: pd.DataFrame) -> Iterator[tuple[tuple[str, str], Values]]:
    """`per_trial`, by design and scenario."""
    for design, scenario, rows in cells(trials):
        yield (design, scenario), per_trial(study, design, scenario, rows)


def common_scale(study: Study, designs: list[str]) -> str:
    """On which all these designs are judged together: "joint" or "toxicity"."""
    return "joint" if any(selects_by_responses(study, name) for name in designs) else "toxicity"


def prefix_of(scale: str) -> str:
    """Of the split scores on that scale. Only toxicity-only designs have the second."""
    return "joint_" * (scale == "joint")


def standard_error(values: np.ndarray) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan


def with_errors(values: Values) -> dict[str, float]:
    means = {name: float(column.mean()) for name, column in values.items()}
    return means | {f"{name}_se": standard_error(column) for name, column in values.items()}


def benchmark_table(study: Study, shares: pd.DataFrame) -> pd.DataFrame:
    names, table = [*CLASSES, "none"], []
    for scenario, rows in shares.groupby("scenario", sort=False, observed=True):
        truth = study.scenarios[scenario]
        monotone = study.grid.is_monotone(truth.toxicity) and study.grid.is_monotone(truth.activity)
        values = {f"{name}_pct": 100 * rows[name].to_numpy(float) for name in names}
        table.append(
            {"scenario": scenario, "trials": len(rows), "monotone": monotone} | with_errors(values)
        )
    columns = [f"{name}_pct{suffix}" for suffix in ("", "_se") for name in names]
    return pd.DataFrame(table, columns=["scenario", "trials", "monotone", *columns])


def summary_table(study: Study, trials: pd.DataFrame, benchmark: pd.DataFrame) -> pd.DataFrame:
    shown = [f"{name}_pct{suffix}" for suffix in ("", "_se") for name in CLASSES]
    beside = benchmark.set_index("scenario")[shown].add_prefix("benchmark_").to_dict("index")
    table = []
    for design, scenario, rows in cells(trials):
        row = {"design": design, "scenario": scenario, "trials": len(rows)}
        row |= with_errors(per_trial(study, design, scenario, rows))
        table.append(row | beside.get(scenario, {}) if study.designs[design].joint else row)
    return pd.DataFrame(table)


def selection_table(study: Study, trials: pd.DataFrame) -> pd.DataFrame:
    grid, table = study.grid, []
    for design, scenario, rows in cells(trials):
        truth, outcome = study.scenarios[scenario], outcomes_of(study, rows)
        classes = scale(study, truth, not study.designs[design].joint)
        treated = rows[allocation_columns(grid)].to_numpy(float)
        for i, j in sorted(grid.doses):
            dose = grid.index((i, j))
            values = {"selected_pct": 100.0 * (outcome == dose), "mean_patients": treated[:, dose]}
            row = {"design": design, "scenario": scenario, "level1": i, "level2": j}
            row |= dict(zip(("dose1", "dose2"), grid.amounts((i, j)), strict=True))
            row |= {
                "true_toxicity": truth.toxicity[i - 1][j - 1],
                "true_activity": truth.activity[i - 1][j - 1] if truth.activity else np.nan,
                "true_utility": classes.utility[dose],
                "class": classes.label(dose),
            }
            table.append(row | with_errors(values))
    return pd.DataFrame(table)


def scenario_groups(study: Study, scenarios: list[str]) -> dict[str, list[str]]:
    """The study's groups that were run in full, and last all that was run."""
    groups: dict[str, list[str]] = {}
    for name, scenario in study.scenarios.items():
        for group in dict.fromkeys(scenario.groups):
            groups.setdefault(group, []).append(name)
    whole = {
        name: members for name, members in sorted(groups.items()) if set(members) <= set(scenarios)
    }
    overall = ALL_SCENARIOS
    while overall in groups or overall in study.scenarios:
        overall += "*"
    return whole | {overall: scenarios}


def _mean_over(rows: pd.DataFrame, columns: list[str]) -> dict[str, float]:
    """Scenarios have separate patients, so their errors are independent.

    A split score is the mean over the scenarios to which it applies.
    """
    means, errors = {}, {}
    both = np.stack([rows[[name + end for name in columns]].to_numpy(float) for end in ("", "_se")])
    for name, pairs in zip(columns, both.T, strict=True):
        mean, se = (pairs[~np.isnan(pairs[:, 0])] if name.endswith(_IF_VIABLE) else pairs).T
        means[name] = float(mean.mean()) if len(mean) else np.nan
        errors[f"{name}_se"] = float(np.linalg.norm(se) / len(se)) if len(se) else np.nan
    return means | errors


def means_table(summary: pd.DataFrame, groups: dict[str, list[str]]) -> pd.DataFrame:
    columns, table = [name for name in summary if f"{name}_se" in summary], []
    for design, rows in summary.groupby("design", sort=False):
        for group, members in groups.items():
            part = rows[rows["scenario"].isin(members)]
            counts = {"scenarios": len(members), "viable_scenarios": part["abandoned_pct"].count()}
            table.append({"design": design, "group": group} | counts | _mean_over(part, columns))
    return pd.DataFrame(table)


def _paired(scenario: str, values: Values, baseline: Values, columns: list[str]) -> dict[str, Any]:
    paired = {name: values[name] - baseline[name] for name in columns}
    return {"scenario": scenario, "is_group": False} | with_errors(paired)


def _with_groups(
    rows: list[dict[str, Any]], groups: dict[str, list[str]], columns: list[str]
) -> list[dict[str, Any]]:
    single = pd.DataFrame(rows).set_index("scenario")
    return rows + [
        {"scenario": group, "is_group": True} | _mean_over(single.loc[members], columns)
        for group, members in groups.items()
    ]


def difference_table(
    values: Iterable[tuple[tuple[str, str], Values]],
    baseline: dict[tuple[str, str], Values],
    groups: dict[str, list[str]],
) -> pd.DataFrame:
    """One setting minus another, trial by trial. Both are by design and scenario."""
    rows: dict[str, list[dict[str, Any]]] = {}
    for (design, scenario), ours in values:
        theirs = baseline[design, scenario]
        columns = [
            *SPLIT_COLUMNS,
            *COMPARED,
            *(n for n in JOINT_COLUMNS if n in ours and n in theirs),
        ]
        rows.setdefault(design, []).append(_paired(scenario, ours, theirs, columns))
    table = []
    for design, single in rows.items():
        columns = [
            n for n in (*SPLIT_COLUMNS, *COMPARED, *JOINT_COLUMNS) if any(n in r for r in single)
        ]
        table += [{"design": design} | row for row in _with_groups(single, groups, columns)]
    return pd.DataFrame(table)


def comparison_table(
    study: Study, trials: pd.DataFrame, groups: dict[str, list[str]]
) -> pd.DataFrame:
    """Design minus baseline, trial by trial on the same patients, for scenarios and for groups.

    A joint design and a toxicity-only one are compared only in what means the same for both.
    """
    differences: dict[tuple[str, str], list[dict[str, Any]]] = {}
    columns = [*SPLIT_COLUMNS, *COMPARED, *JOINT_COLUMNS]
    for scenario, in_scenario in trials.groupby("scenario", sort=False, observed=True):
        values = {design: own for (design, _), own in per_cell(study, in_scenario)}
        for baseline, design in combinations(values, 2):
            is_mixed = study.designs[design].joint != study.designs[baseline].joint
            shared = [
                n for n in columns if n in values[design] and not (is_mixed and n in _BY_SCALE)
            ]
            blank = {name + error: np.nan for name in columns for error in ("", "_se")}
            row = blank | _paired(scenario, values[design], values[baseline], shared)
            differences.setdefault((design, baseline), []).append(row)
    table = []
    for (design, baseline), rows in differences.items():
        labels = {"design": design, "baseline": baseline}
        table += [labels | row for row in _with_groups(rows, groups, columns)]
    errors = [f"{name}_se" for name in columns]
    return pd.DataFrame(
        table, columns=["design", "baseline", "scenario", "is_group", *columns, *errors]
    )
