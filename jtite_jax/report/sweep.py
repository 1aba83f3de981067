"""What is shown of a sweep: a summary for the terminal, and the whole report."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import pandas as pd

from jtite_jax.blocks import Block, Heading, Picture, Table, Text, listed, number, with_error
from jtite_jax.report.provenance import closing_blocks, run_line
from jtite_jax.report.simulation import scoring_text
from jtite_jax.report.split import SPLIT_TITLES, error_cells, scale_name, scale_notes, toxicity_only
from jtite_jax.results.sweep import SweepResults, overall_differences
from jtite_jax.results.targets import SIZE, STAGE_SIZE, TARGETS, size_key
from jtite_jax.study.labels import label
from jtite_jax.study.sweeps import name_of, spelt

_MEANS = {"mean_patients": "patients", "mean_duration_months": "months"}
_MOST_SENTENCES = 24


def summary_blocks(results: SweepResults) -> Iterator[Block]:
    """The answer comes last, where a terminal leaves it in sight."""
    yield Text(how_it_ran(results))
    yield from difference_tables(results)
    yield from score_tables(results)
    yield from target_blocks(results)


def report_blocks(results: SweepResults) -> Iterator[Block]:
    yield from target_blocks(results)
    yield from opening_blocks(results)
    for key in results._keys:
        yield Heading(f"Against {key}")
        yield key_picture(results, key)
    yield Heading("Every setting")
    yield from score_tables(results)
    yield Heading("Paired differences")
    yield from difference_tables(results)
    yield from closing_blocks(results.run, results.study)


def key_picture(results: SweepResults, key: str) -> Picture:
    from jtite_jax.report.sweep_figures import plot_key  # a terminal need not wait for matplotlib

    others = [other for other in results._keys if other != key]
    bars = "Bars are ± 2 Monte Carlo standard errors"
    if others:
        averaged = listed([*map(label, others)])
        bars += f" of one setting. Each line is the mean over the values of {averaged}"
    dashed = " A dashed line is the target." if results.run.get("target") else ""
    return Picture(
        partial(plot_key, results, key), f"The split scores {scale_of(results)}. {bars}.{dashed}"
    )


def scale_of(results: SweepResults) -> str:
    return scale_name(results._each[0].study, results.run["designs"])


def how_it_ran(results: SweepResults) -> str:
    run = results.run
    return (
        f"{run['trials']:,} trials for each setting, design and scenario, on the same virtual "
        f"patients in every setting; {run_line(run)}"
    )


def opening_blocks(results: SweepResults) -> Iterator[Block]:
    run, study = results.run, results._each[0].study
    yield Text(how_it_ran(results))
    for concern in run["concerns"]:
        yield Text(concern, "warning")
    yield scoring_text(study, run["designs"])


def score_tables(results: SweepResults) -> Iterator[Table]:
    title = f"the split scores {scale_of(results)}, ± one standard error"
    footer = scale_notes(results._each[0], results.run["designs"])
    return _tables(results, results.scores, title, "", footer)


def difference_tables(results: SweepResults) -> Iterator[Table]:
    first = results.run["settings"][0]["labels"]
    name = name_of(first) if results.run["kind"] == "sweep" else f"'{next(iter(first.values()))}'"
    others = overall_differences(results).iloc[len(results.run["designs"]) :]
    return _tables(
        results,
        others,
        f"differences from {name}, {scale_of(results)}, ± one paired standard error",
        "+",
    )


def _tables(
    results: SweepResults, table: pd.DataFrame, title: str, sign: str, footer: str = ""
) -> Iterator[Table]:
    keys, last = results._keys, results.run["designs"][-1]
    short = ["at each dose" if key == STAGE_SIZE else key.split(".")[-1] for key in keys]
    names = short if len(set(short)) == len(short) else [key.replace(".", " ") for key in keys]
    header = [*(name.replace("_", " ") for name in names), *SPLIT_TITLES.values(), *_MEANS.values()]
    for design, of_design in table.groupby("design", sort=False):
        rows = [
            [_shown(row[key]) for key in keys]
            + error_cells(row, SPLIT_TITLES, sign)
            + [number(row[column], 1, sign) for column in _MEANS]
            for row in of_design.to_dict("records")
        ]
        yield Table(header, rows, f"{design}: {title}", len(keys), footer * (design == last))


def _shown(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else spelt(value)


def target_blocks(results: SweepResults, plainly: bool = False) -> Iterator[Block]:
    """`plainly` is for a reader who does not know the study's keys."""
    if not (target := results.run["target"]):
        return
    bounds = [
        f"{name.replace('_', ' ')} at {'least' if name == 'good' else 'most'} {_figure(name, f'{bound:g}')}"
        for name, bound in target.items()
    ]
    yield Text(f"Target: {', '.join(bounds)}.", "lead")
    rows = results.smallest.to_dict("records")
    for row in rows[:_MOST_SENTENCES]:
        yield Text(_verdict(results, row, plainly), "item")
    if toxicity_only(results._each[0]):
        yield Text(f"These scores are {scale_of(results)}.", "small")
    if len(rows) > _MOST_SENTENCES:
        yield Text(f"The table `smallest` has all {len(rows)}.")


def _figure(name: str, digits: str) -> str:
    return f"{digits}%" if TARGETS[name].endswith("_pct") else digits


def figures_of(row: Any, targets: Iterable[str]) -> str:
    return ", ".join(
        f"{name.replace('_', ' ')} {_figure(name, with_error(row, TARGETS[name]))}"
        for name in targets
    )


def _verdict(results: SweepResults, row: dict[str, Any], plainly: bool) -> str:
    size = size_key(results._keys)
    named = label if plainly else str
    others = [f"{named(key)} = {_shown(row[key])}" for key in results._keys if key != size]
    who = row["design"] + (f", with {', '.join(others)}" if others else "")
    setting, values = f"{size} = {_shown(row[size])}", results.scores[size]
    if plainly and size == SIZE:
        setting = f"a trial of {row[size]} patients"
    elif plainly and size == STAGE_SIZE:
        setting = f"a randomised stage of {row[size]} patients a dose"
    figures = figures_of(row, results.run["target"])
    is_ordered = pd.api.types.is_numeric_dtype(values)
    least, less, more = (
        ("smallest", "A smaller", "A larger") if is_ordered else ("first", "An earlier", "A later")
    )
    text = f"{who}: {setting} is the {least} that reaches it ({figures})."
    if not row["reached"]:
        text = f"{who}: no setting reaches it. The nearest is {setting} ({figures})."
    remarks = {
        "That is within two standard errors of the target: run more trials.": row["within_error"],
        f"{less} one misses it by less than two standard errors.": row["smaller_within_error"],
        "No smaller one was tried.": row["reached"]
        and values.dtype.kind in "if"
        and row[size] == values.min(),
        f"{more} one misses it again.": row["larger_misses"],
    }
    return " ".join([text, *(remark for remark, applies in remarks.items() if applies)])
