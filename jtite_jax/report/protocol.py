"""The statistical part of a protocol: one design, and how it behaves in simulation."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from jtite_jax.blocks import (
    Block,
    Cell,
    Heading,
    Picture,
    Row,
    Table,
    Text,
    counted,
    listed,
    on_grid,
    with_error,
)
from jtite_jax.methods import describe
from jtite_jax.methods.description import PAPER
from jtite_jax.methods.priors import study_concerns
from jtite_jax.report import design as design_pages
from jtite_jax.report import simulation
from jtite_jax.report.flow_chart import flow_chart
from jtite_jax.report.pathways import pathway_blocks
from jtite_jax.report.provenance import run_line, versions_line
from jtite_jax.report.timelines import plot_trial
from jtite_jax.results import diagnostics
from jtite_jax.results.results import Results
from jtite_jax.results.scoring import scale
from jtite_jax.study.fields import dose_name
from jtite_jax.study.outcomes import NOTICE
from jtite_jax.study.study import Study

MOST_SCENARIOS = 50
_PERCENTILES = (0.1, 0.5, 0.9)


def protocol_blocks(results: Results, name: str, paths: pd.DataFrame | None) -> Iterator[Block]:
    study, run, described = results.study, results.run, describe(results.study, name)
    yield from _trial(study, name)
    yield Heading("The model")
    yield from described.model()
    yield from _decisions(study, name)
    yield Heading("The priors")
    yield from design_pages.prior_blocks(study, name)
    for concern in (
        *study_concerns(study, [name], []),
        *diagnostics.run_concerns(run, results.trials),
    ):
        yield Text(concern, "warning")
    yield Heading("Pathways and decision tables")
    yield from (
        [Text("The cohorts are too large to list their pathways.")]
        if paths is None
        else pathway_blocks(paths)
    )
    yield from design_pages.decision_tables(study, name)
    yield from _simulations(results, name)
    yield Heading("Reproducing these results")
    yield Text(
        f"They come from {run['trials']:,} trials for each design and scenario; {run_line(run)}"
    )
    yield Text(
        f"Software: {versions_line(run['versions'])}. With the study file as study.toml (the "
        "results' run.json holds it too), run:"
    )
    yield Text(simulation.rerun_command(results), "code")
    yield Heading("References")
    cited = (
        text for design in (name, *run["designs"]) for text in describe(study, design).references
    )
    for text in dict.fromkeys([*cited, PAPER]):
        yield Text(text, "item")


def _trial(study: Study, name: str) -> Iterator[Block]:
    grid, trial, described = study.grid, study.trial, describe(study, name)
    active, limit = "", described.rules.activity_limit
    if described.settings.joint:
        active = (
            f", and active, with a probability of response of at least {limit:g} within "
            f"{counted(trial.activity_window, 'cycle')}"
        )
    doses = " and ".join(agent.name for agent in grid.agents)
    above = " A dose is above another if it is at least as high in both agents, and higher in one."
    yield Heading("The trial")
    yield Text(
        f"The trial follows the design {design_pages.design_title(study, name)} ({name}). It "
        f"looks for {'a pair of doses' if grid.agent2 else 'a dose'} of {doses} that is safe, with a "
        f"probability of dose-limiting toxicity (DLT) of at most {described.safe_below:g} within "
        f"{counted(trial.toxicity_window, 'cycle')}{active}. A cycle has {trial.cycle_days:g} days. "
        f"The trial starts at {dose_name(grid.starting_dose)} ({grid.describe(grid.starting_dose)}), "
        f"and treats at most {trial.max_patients} patients in {design_pages.cohorts_text(trial)}."
        + (above if grid.agent2 else "")
    )

    def cell(dose: int) -> Cell:
        own, starts = grid.doses[dose], grid.doses[dose] == grid.starting_dose
        return Cell(
            dose_name(own)
            + (" (start)" if starts else "")
            + ("" if grid.is_open[dose] else " (barred)"),
            strong=starts,
        )

    yield on_grid(grid, "The doses and their names", cell)
    yield Text(NOTICE)


def _sentences(rules: dict[str, str]) -> Iterator[Text]:
    return (Text(f"{label}: {text}.", "item") for label, text in rules.items() if text != "off")


def _decisions(study: Study, name: str) -> Iterator[Block]:
    described = describe(study, name)
    yield Heading("One decision")
    yield Text(
        "A decision is taken when every patient outside backfill has finished cycle 1, had a DLT or left. "
        "It uses all that is known of every patient at that time. A dose is eligible if it is not barred, "
        "is reachable, has not been put out by hard safety or a safeguard, and meets these criteria:"
    )
    yield from _sentences(described.criteria())
    yield Text("The dose is then chosen, and its choice is limited, as follows:")
    yield from _sentences(described.choice() | design_pages.enforcement(study, name))
    yield Text(
        f"Enrolment ends at {study.trial.max_patients} patients at the latest. Follow-up is then finished, "
        "and the best eligible dose, if any, is selected on all the data. Before that, these rules apply:"
    )
    yield from _sentences(design_pages.stopping(study, name))
    guards = design_pages.safeguards(study, name)
    if on := {key: text for key, text in guards.items() if described.rules.guards(key)}:
        yield Text(
            "These safeguards overrule the design, and are simulated exactly as they are run:"
        )
        yield from _sentences(on)
        yield Text(design_pages.ASSESSED)
    if off := [key for key in guards if key not in on]:
        yield Text(
            f"These safeguards are off: {listed(off)}. A decision that one of them would "
            "change carries a caution."
        )
    yield Picture(partial(flow_chart, study, name), "One decision, from the top.")


def _simulations(results: Results, name: str) -> Iterator[Block]:
    study, run = results.study, results.run
    scenarios = run["scenarios"][:MOST_SCENARIOS]
    yield Heading("Scenarios")
    yield simulation.scoring_text(study, study.designs[name].joint)
    if len(scenarios) < len(run["scenarios"]):
        yield Text(
            f"The first {MOST_SCENARIOS} of {len(run['scenarios'])} scenarios are listed; the "
            "means cover all."
        )
    yield from design_pages.trial_blocks(study, "The trial as it is simulated")
    yield _truths(study, name, scenarios)
    yield Heading("Operating characteristics")
    others = [
        f"{other} ({design_pages.design_title(study, other)})"
        for other in run["designs"]
        if other != name
    ]
    if others:
        yield Text(f"The comparators meet the same virtual patients: {listed(others)}.")
    yield from simulation.lead_blocks(results)
    yield _characteristics(results, name, scenarios)
    yield Heading("Two example trials")
    examples = (scenarios[0], 1), (scenarios[-1], 1 if scenarios[1:] else min(2, run["trials"]))
    for scenario, trial in dict.fromkeys(examples):
        caption = f"Simulated trial {trial} in scenario {scenario}. A label marks each new dose."
        yield Picture(partial(plot_trial, results, name, scenario, trial), caption)


def _truths(study: Study, name: str, scenarios: list[str]) -> Table:
    def matrix(rows: tuple[tuple[float, ...], ...] | None) -> str:
        return (
            "\n".join(
                "  ".join(f"{rate:.{2 if round(rate, 2) == rate else 3}f}" for rate in row)
                for row in rows
            )
            if rows
            else "–"
        )

    rows, grid = [], study.grid
    for scenario in scenarios:
        truth = study.scenarios[scenario]
        correct = grid.names(
            scale(study, truth, not study.designs[name].joint).correct[: grid.size]
        )
        rows.append(
            [scenario, listed(correct, 4) or "none", matrix(truth.toxicity), matrix(truth.activity)]
        )
    columns = f" and columns those of {grid.agent2.name}" if grid.agent2 else ""
    footer = f"Within a cell, rows are the doses of {grid.agent1.name}{columns}."
    return Table(
        ["scenario", "correct", "toxicity", "activity"],
        rows,
        "True probabilities within each endpoint's window",
        2,
        footer,
    )


def _characteristics(results: Results, name: str, scenarios: list[str]) -> Table:
    designs = list(dict.fromkeys([name, *results.run["designs"]]))
    joint = results.study.designs[name].joint
    summary = results.summary.set_index(["scenario", "design"])
    spread = results.trials.groupby(["scenario", "design"], observed=True)[
        ["patients", "duration_cycles", "duration_months"]
    ]
    percentiles = spread.quantile(list(_PERCENTILES), interpolation="nearest")
    rows: list[Row] = []
    for scenario in scenarios:
        for design in designs:
            row, own = summary.loc[scenario, design], percentiles.loc[scenario, design]
            # Beside a joint design, all are scored on the joint scale.
            prefix = "joint_" if joint and not results.study.designs[design].joint else ""
            columns = (
                f"{prefix}correct_pct",
                f"{prefix}good_pct",
                "unsafe_pct",
                "none_pct",
                "mean_unsafe_patients",
            )
            patients, cycles, months = (
                f"{middle:.0f} ({low:.0f}–{high:.0f})"
                for low, middle, high in own.to_numpy(float).T
            )
            label = Cell(
                design + (" †" if joint != results.study.designs[design].joint else ""),
                strong=design == name,
            )
            rows.append(
                [
                    scenario if design == name else "",
                    label,
                    *(with_error(row, column) for column in columns),
                    patients,
                    f"{cycles};\n{months}",
                ]
            )
    header = [
        "scenario",
        "design",
        "correct %",
        "good %",
        "unsafe %",
        "none %",
        "patients at unsafe",
        "patients",
        "cycles;\nmonths",
    ]
    footer = (
        "± is one Monte Carlo standard error. Patients, cycles and months are medians, with their "
        "10th and 90th percentiles."
    )
    if len({results.study.designs[design].joint for design in designs}) > 1:
        footer += (
            " † Toxicity-only, and scored here on the joint scale."
            if joint
            else " † A joint design, scored on the joint scale."
        )
    return Table(header, rows, "Selections, sample size and duration", 2, footer)
