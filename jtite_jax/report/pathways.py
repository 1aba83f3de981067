"""Pathways as tables, pages and files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jtite_jax.blocks import Block, Cell, Picture, Row, Table, Text, counted
from jtite_jax.files import atomic, make_folder, write_text
from jtite_jax.report.merged_paths import Node, endings, merged_tree
from jtite_jax.results.spreadsheet import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ASSUMPTION = (
    "A cohort has its least number of patients, who all start at the moment of its decision. Its "
    "events come halfway through cycle 1, and the next decision is one cycle later. Patients in "
    "follow-up stay on the trial and have no further event."
)
KEY = (
    "D is a cohort's DLTs and R its responses; without R, any number. Outcomes that lead to the same "
    "decision are merged, so one outcome stands on several branches where finer detail or an earlier "
    "outcome tells them apart; the table of all paths has each. A ! marks a step with a caution on "
    "at least one of its paths, and a ~ one that is a near tie on at least one: there the meeting's "
    "more careful fit, or its seed, may decide otherwise."
)
SUFFIXES = (".csv", ".html", ".svg", ".png", ".pdf")


def _draw(paths: pd.DataFrame) -> "Figure":
    from jtite_jax.report.tree import plot_pathways  # a terminal need not wait for matplotlib

    return plot_pathways(paths)


def pathway_blocks(paths: pd.DataFrame, as_text: bool = False) -> Iterator[Block]:
    tree = merged_tree(paths)
    yield Text(
        f"{len(paths):,} path{'s' if len(paths) > 1 else ''}. {ASSUMPTION} Each wait is sat out."
    )
    if as_text:
        rows = [["now", tree.label], *_indented(tree, 2)]
        footer = KEY + (" Only the first two cohorts are shown here." if tree.depth > 2 else "")
        yield Table(["outcome", "decision"], rows, labels=2, footer=footer)
    else:
        yield Picture(partial(_draw, paths), "Dose pathways.")
        yield Text(KEY, "small")
    codes = (
        paths.filter(like="cautions")
        .fillna("")
        .agg(" ".join, axis=1)
        .str.split()
        .map(set)
        .explode()
    )
    for code, count in codes.value_counts().items():
        yield Text(f"Caution {code}: on {counted(count, 'path')} of {len(paths):,}.", "warning")
    if unreliable := int(paths["unreliable"].sum()):
        yield Text(f"A fit stayed unreliable on {counted(unreliable, 'path')}.", "warning")


def save_pathways(paths: pd.DataFrame, file: Path) -> None:
    """As the table or the tree, by the file's suffix."""
    from jtite_jax.report.html import as_html
    from jtite_jax.report.style import render

    kind = file.suffix.casefold()
    make_folder(file.parent)
    if kind == ".csv":
        write_csv(file, paths)
    elif kind == ".html":
        write_text(file, as_html(pathway_blocks(paths), "Dose pathways"))
    else:
        figure = _draw(paths)
        figure.set_dpi(150)
        with atomic(file) as temporary:
            temporary.write_bytes(render(figure, kind[1:]))


def _indented(node: Node, depth: int, indent: str = "") -> Iterator[list[str]]:
    for child in node.children if depth else ():
        yield [f"{indent}└ {child.outcomes}", indent + child.label]
        yield from _indented(child, depth - 1, indent + "\u00a0" * 3)


def next_cohort_table(paths: pd.DataFrame, joint: bool) -> Table:
    """The decision by the next cohort's DLTs and responses."""
    words = (
        endings(paths)
        + paths["cautions"].map(lambda codes: " !" if codes else "")
        + paths["near_tie"].map({True: " ~", False: ""})
        + paths["unreliable"].map({True: " ?", False: ""})
    )
    dlts, responses = paths["dlt_only"] + paths["both"], paths["activity_only"] + paths["both"]
    columns = range(responses.max() + 1 if joint else 1)
    rows: list[Row] = [
        [
            str(count),
            *(
                Cell("\n".join(words[(dlts == count) & (responses == own)].unique()))
                for own in columns
            ),
        ]
        for count in range(dlts.max() + 1)
    ]
    header = ["responses →\nDLTs ↓", *map(str, columns)] if joint else ["DLTs", "decision"]
    footer = (
        "Where a cell has two decisions, it matters whether the same patients have both events. "
        "A ! marks a decision with a caution, a ~ a near tie, and a ? one from an unreliable fit."
    )
    return Table(header, rows, "The decision after the next cohort's cycle 1", footer=footer)
