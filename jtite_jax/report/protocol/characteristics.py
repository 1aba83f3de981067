"""How the design behaves in simulation: over all scenarios, beside others, and in each."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jtite_jax.blocks import Block, Cell, Heading, Row, Table, Text, listed
from jtite_jax.fields import dose_name
from jtite_jax.methods import describe
from jtite_jax.methods.phrases import source, utility_text
from jtite_jax.methods.references import PAPER
from jtite_jax.report import design as design_pages
from jtite_jax.report import simulation, split
from jtite_jax.report.protocol.inputs import MOST_SCENARIOS, ProtocolInputs, gap, rule_items
from jtite_jax.report.rules import step_numbers
from jtite_jax.report.stages import stage_tables
from jtite_jax.results.results import Results, matching
from jtite_jax.results.scoring import scale
from jtite_jax.results.tables import common_scale
from jtite_jax.trial.rules import BECAUSE, STEPS


def steps_to(inputs: ProtocolInputs, reason: str) -> str:
    """Those that stop the trial for this reason; empty if it has none."""
    numbers = step_numbers(inputs.described)
    steps = [str(numbers[s.name]) for s in STEPS if s.name in numbers and s.stop_reason == reason]
    return f"step {' or '.join(steps)}" if steps else ""


def characteristic_blocks(inputs: ProtocolInputs) -> Iterator[Block]:
    scenarios = inputs.results.run["scenarios"]
    yield from _methods(inputs)
    yield Heading("Over all scenarios", 3)
    yield from split.split_tables(inputs.results)
    yield from stage_tables(inputs.results)
    yield Heading("In each scenario", 3)
    if len(scenarios) > MOST_SCENARIOS:
        yield Text(
            f"The first {MOST_SCENARIOS} of {len(scenarios):,} scenarios are shown; the means cover all."
        )
    yield _summary_table(inputs, scenarios[:MOST_SCENARIOS])
    for table in stage_tables(inputs.results, MOST_SCENARIOS):
        yield table._replace(title=f"{table.title}, in each scenario")
    yield from split.target_tables(inputs.results, MOST_SCENARIOS)
    yield _stops_table(inputs, scenarios[:MOST_SCENARIOS])
    for scenario in scenarios[:MOST_SCENARIOS]:
        yield dose_table(inputs, inputs.results, scenario, f"Scenario {scenario}, by dose")
    if inputs.comparators:
        yield from _comparators(inputs)


def _methods(inputs: ProtocolInputs) -> Iterator[Block]:
    study, run = inputs.study, inputs.results.run
    yield Text(
        f"The design was simulated {run['trials']:,} times in each scenario, a made-up truth, by the "
        "same code that gives the trial's decisions. The simulations assume:"
    )
    assumed = design_pages.assumptions(study, inputs.described.sees_responses)
    yield from rule_items(assumed)
    if not study.accrual.staggered:
        yield Text(design_pages.NO_ACCRUAL, "warning")
    utility = f" Utility is {utility_text(study.rules)}." * inputs.scored_jointly
    too_safe = bool(steps_to(inputs, "highest_too_safe"))
    yield Text(
        f"Selections are scored as by {PAPER.short}. {simulation.class_text(study, inputs.scored_jointly)}"
        f"{utility} A dose is unsafe if its true toxicity is above {study.rules.toxicity_limit:g}."
        + " A stop because the highest dose is too safe counts as good where every dose is below that."
        * too_safe
        + " A figure after ± is one Monte Carlo standard error."
    )
    yield gap("why these scenarios cover what is plausible for this treatment")


def _spread(values: pd.Series, digits: int) -> str:
    low, middle, high = values.quantile([0.1, 0.5, 0.9], interpolation="nearest")
    return f"{middle:.{digits}f} ({low:.{digits}f}–{high:.{digits}f})"


def _summary_table(inputs: ProtocolInputs, scenarios: list[str]) -> Table:
    summary, rows = inputs.summary.set_index("scenario"), []
    for scenario in scenarios:
        row = summary.loc[scenario]
        trials = matching(inputs.results.trials, {"scenario": scenario})
        patients, months = _spread(trials["patients"], 0), _spread(trials["duration_months"], 1)
        harms = [f"{row[column]:.1f}" for column in ("mean_unsafe_patients", "mean_dlts")]
        scores = split.error_cells(row, split.SPLIT_TITLES)
        rows.append([scenario, *scores, patients, *harms, months])
    header = ["scenario", *split.SPLIT_TITLES.values(), "patients", "at unsafe", "DLTs", "months"]
    footer = (
        "A dash marks a score that does not apply to the scenario. Patients, and months from the first "
        "start to the end of follow-up, are medians with their 10th and 90th percentiles. Patients at "
        "unsafe doses, and DLTs, are means."
    )
    return Table(header, rows, "Selections, patients, DLTs and duration", footer=footer)


def _stops_table(inputs: ProtocolInputs, scenarios: list[str]) -> Table:
    summary = inputs.results.summary.set_index("scenario")
    reasons = {reason: steps for reason in BECAUSE if (steps := steps_to(inputs, reason))}
    if inputs.study.optimisation:  # the stops that mostly select a dose then end no trial
        reasons = {r: steps for r, steps in reasons.items() if summary[f"stop_{r}_pct"].any()}
    rows = [
        [name, *(f"{summary.at[name, f'stop_{reason}_pct']:.1f}" for reason in reasons)]
        for name in scenarios
    ]
    header = ["scenario", *(f"{BECAUSE[reason]}\n({steps})" for reason, steps in reasons.items())]
    return Table(header, rows, "Why the trials stop, in %")


def dose_table(inputs: ProtocolInputs, results: Results, scenario: str, title: str) -> Table:
    cell = {"design": inputs.name, "scenario": scenario}
    doses = matching(results.selection, cell).query("`class` != 'barred'").to_dict("records")
    summary, grid = matching(results.summary, cell).iloc[0], results.study.grid
    classes = scale(results.study, results.study.scenarios[scenario], not inputs.scored_jointly)
    for dose in doses:
        dose["class"] = classes.label(grid.index((dose["level1"], dose["level2"])))

    def line(label: str, column: str, form: str, total: str = "") -> Row:
        return [label, *(format(dose[column], form) for dose in doses), total]

    def selected(dose: dict[str, Any]) -> Cell:
        share = dose["selected_pct"]
        return Cell(f"{share:.1f}", min(share / 60, 1), dose["class"] in ("correct", "good"))

    none = summary["none_pct"] + summary["too_safe_pct"]
    rows: list[Row] = [
        line("true toxicity", "true_toxicity", ".3g"),
        *(
            [line("true activity", "true_activity", ".3g")]
            if inputs.described.sees_responses
            else []
        ),
        ["selected %", *map(selected, doses), f"{100 - none:z.1f}"],
        line("mean patients", "mean_patients", ".1f", f"{summary['mean_patients']:.1f}"),
    ]
    levels = [(dose["level1"], dose["level2"]) for dose in doses]
    if results is inputs.results:  # a stress test keeps no patients
        dlts = results._patients(cell).groupby(["level1", "level2"])["dlt_after"].count()
        means = dlts.reindex(levels, fill_value=0).to_numpy() / summary["trials"]
        rows.append(["mean DLTs", *(f"{mean:.1f}" for mean in (*means, np.sum(means)))])
    marks = [simulation.MARKS[dose["class"]].strip() for dose in doses]
    key = [f"{mark} {name}" for name, mark in simulation.MARKS.items() if mark in marks]
    key += ["no mark: too little activity"] * ("" in marks)
    names = [dose_name(dose) + mark for dose, mark in zip(levels, marks, strict=True)]
    footer = f"No dose is selected in {none:.1f}% of trials. In truth: {', '.join(key)}."
    return Table(["dose", *names, "all"], rows, title, footer=footer)


def _comparators(inputs: ProtocolInputs) -> Iterator[Block]:
    study, everyone = inputs.study, inputs.everyone
    named = [
        f"{other} is {design_pages.design_title(study, other)} ({source(describe(study, other))})"
        for other in inputs.comparators
    ]
    yield Heading("Beside other designs", 3)
    yield Text(f"These met the same virtual patients: {listed(named, len(named), '; ')}.")
    if not inputs.scored_jointly and common_scale(study, inputs.comparators) == "joint":
        yield Text(
            "Some of them use responses, so in this comparison alone an acceptable dose must be "
            f"active too, and the figures of {inputs.name} differ from those above. "
            f"{simulation.class_text(study, True)}"
        )
    shared = split.scale_name(study, everyone.run["designs"])
    yield split.split_table(everyone)._replace(title=f"The split scores of all designs, {shared}")
    yield from split.target_tables(everyone)
    if len(everyone.run["scenarios"]) > 1:
        yield split.split_by_scenario(everyone, MOST_SCENARIOS)
