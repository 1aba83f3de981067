"""What is shown of a stress test. It leads with what moved most, in sentences."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from jtite_jax.blocks import Block, Heading, Picture, Table, Tables, Text, listed, with_error
from jtite_jax.report import sweep
from jtite_jax.report.provenance import closing_blocks
from jtite_jax.report.simulation import KEY, dose_map, truth_map
from jtite_jax.results.results import matching
from jtite_jax.results.stress import FAILURES, StressResults
from jtite_jax.results.sweep import overall_differences
from jtite_jax.study.variations import AS_PLANNED, VARIATION

# Some hundred differences are looked at, and by two standard errors a few would be chance.
_STANDARD_ERRORS = 3
_MOST_MOVES = 3  # sentences for each design
_LONGER = 0.1  # the share of a trial's duration from which a change is named
NO_FAILURE = "None selected an unsafe dose or abandoned a drug that works."
_UNSAFE = "viable_unsafe_pct"
_DOES = {
    "viable_good_pct": "selects a good dose",
    "viable_unsafe_pct": "selects an unsafe dose",
    "abandoned_pct": "abandons a drug that works",
    "false_go_pct": "selects a dose where none is acceptable",
}


def summary_blocks(results: StressResults) -> Iterator[Block]:
    """The sentences come first, and again last, where a terminal leaves them in sight."""
    yield from findings(results)
    yield Text(sweep.how_it_ran(results))
    yield variations_table(results)
    yield from sweep.score_tables(results)
    yield from sweep.difference_tables(results)
    yield from _worst_blocks(results, 1)
    yield from findings(results)


def report_blocks(results: StressResults) -> Iterator[Block]:
    yield from findings(results)
    yield Heading("One assumption at a time")
    yield from sweep.opening_blocks(results)
    yield from variation_pictures(results)
    yield variations_table(results)
    yield from sweep.score_tables(results)
    yield from sweep.difference_tables(results)
    yield from _worst_blocks(results, len(results.worst))
    yield from closing_blocks(results.run, results.study)


def variation_pictures(results: StressResults) -> Iterator[Picture]:
    from jtite_jax.report.sweep_figures import plot_variations

    if len(results.run["settings"]) > 1:
        bars = "Bars are ± 2 paired standard errors."
        caption = f"What each variation changes, {sweep.scale_of(results)}. {bars}"
        yield Picture(partial(plot_variations, results), caption)


def findings(results: StressResults) -> Iterator[Block]:
    yield Heading("What moved most")
    for design in results.run["designs"]:
        first, *others = move_sentences(results, design)
        yield Text(first, "lead")
        for sentence in (*others, *worst_sentences(results, design)):
            yield Text(sentence, "item")


def move_sentences(results: StressResults, design: str) -> Iterator[str]:
    """A sentence names every clear change of a variation, so that no gain hides a loss."""
    scores, differences = (
        table.set_index(["design", VARIATION]).loc[design]
        for table in (results.scores, overall_differences(results))
    )
    planned, moves = scores.loc[AS_PLANNED], {}
    for name, row in differences.drop(AS_PLANNED).iterrows():
        if clear := [c for c in _DOES if abs(row[c]) > _STANDARD_ERRORS * row[f"{c}_se"]]:
            moves[name] = row[clear].abs().sort_values(ascending=False)
    ranked, smaller = sorted(moves, key=lambda name: -moves[name].max()), []
    for place, name in enumerate(ranked):
        row, (first, *rest) = differences.loc[name], moves[name].index
        if place >= _MOST_MOVES and not (_UNSAFE in moves[name] and row[_UNSAFE] > 0):
            smaller.append(name)
            continue
        text = (
            f"With {name}, {design} {_DOES[first]} in {scores.at[name, first]:.1f}% of trials, "
            f"against {planned[first]:.1f}% as planned ({with_error(row, first, '+')})."
        )
        for column in rest:
            text += (
                f" It {_DOES[column]} {'more' if row[column] > 0 else 'less'} often: "
                f"{scores.at[name, column]:.1f}% against {planned[column]:.1f}%."
            )
        yield text
    if smaller:
        yield f"Smaller changes come with {listed(smaller)}."
    if still := [name for name in scores.index if name not in (*moves, AS_PLANNED)]:
        largest = differences.loc[still, list(_DOES)].abs().max(axis=None)
        yield (
            f"No split score of {design} moves by {_STANDARD_ERRORS} standard errors with "
            f"{listed(still)}; the largest change there is {largest:.1f} points."
        )
    elif not moves:
        yield f"No variation applies to {design} in this study."
    months = scores["mean_duration_months"]
    changed = months[abs(months / months[AS_PLANNED] - 1) >= _LONGER]
    if len(changed):
        others = ", ".join(f"{value:.1f} with {name}" for name, value in changed.items())
        yield f"A trial takes {months[AS_PLANNED]:.1f} months as planned, and {others}."


def worst_sentences(results: StressResults, design: str) -> Iterator[str]:
    count, search = results.run["random_scenarios"], matching(results.search, {"design": design})
    worst = matching(results.worst, {"design": design}).drop_duplicates("failure")
    for row in worst.to_dict("records"):
        doses, shares = _doses(results, row), search[FAILURES[row["failure"]]].dropna()
        if row["failure"] == "unsafe":
            among, does = f"{count} random scenarios", "selects an unsafe dose"
            chosen = doses[(doses["true_toxicity"] > results.study.rules.toxicity_limit)]
            selected = chosen["selected_pct"]
            mean = chosen["true_toxicity"] @ selected / max(selected.sum(), 1e-9)
            why = f" Those doses have a true toxicity of {mean:.2f} on average." * (row["pct"] > 0)
        else:
            among, does = f"the {len(shares)} with an acceptable dose", "abandons the drug"
            best = doses[doses["class"] == "correct"].iloc[0]
            why = f" Its best dose has toxicity {best['true_toxicity']:g}"
            joint = results.study.designs[design].joint
            why += f" and activity {best['true_activity']:g}." if joint else "."
        yield (
            f"In the worst of {among}, {row['scenario']}, {design} {does} in "
            f"{with_error(row, 'pct')}% of trials; over all of them it does in {shares.mean():.1f}%.{why}"
        )


def _doses(results: StressResults, row: dict[str, Any]) -> pd.DataFrame:
    """In column order."""
    doses = matching(results._again[row["design"]].selection, {"scenario": row["scenario"]})
    return doses.sort_values(["level2", "level1"])


def variations_table(results: StressResults) -> Table:
    rows = [
        [v["name"], v["meaning"] if v["applies"] else f"not run: {v['meaning']}"]
        for v in results.run["variations"]
    ]
    return Table([VARIATION, "what it means here"], rows, labels=2)


def _worst_blocks(results: StressResults, most: int) -> Iterator[Block]:
    """With the grids of `most` scenarios for each design and failure."""
    run, worst = results.run, results.worst
    if not run["random_scenarios"]:
        return
    yield Heading("The worst random scenarios")
    searched = (
        f"Each design had {run['search']['trials']} trials, as planned, in each of "
        f"{run['random_scenarios']} random scenarios, with activity that rises, levels off or falls."
    )
    if worst.empty:
        yield Text(f"{searched} {NO_FAILURE}")
        return
    yield Text(
        f"{searched} The worst had {run['trials']:,} more on new patients (seed "
        f"{run['search']['fresh_seed']}), as a figure that was picked for being high is too high."
    )
    rows = [
        [r["design"], r["failure"], r["scenario"], f"{r['search_pct']:.0f}", with_error(r, "pct")]
        for r in worst.to_dict("records")
    ]
    header = ["design", "failure", "scenario", "% in the search", "% on new patients"]
    yield Table(header, rows, labels=3)
    yield Text(KEY)
    for row in worst.groupby(["design", "failure"], sort=False).head(most).to_dict("records"):
        doses, grid = _doses(results, row).to_dict("records"), results.study.grid
        summary = matching(results._again[row["design"]].summary, {"scenario": row["scenario"]})
        yield Heading(
            f"{row['design']} in {row['scenario']}: {row['failure']} in {row['pct']:.1f}%", 3
        )
        yield Tables([truth_map(grid, doses), dose_map(grid, doses, summary.iloc[0].to_dict())])
