"""Pathways as tables, pages and files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from jtite_jax.blocks import Block, Cell, Picture, Row, Table, Text, counted
from jtite_jax.files import atomic, make_folder, write_text
from jtite_jax.report.merged_paths import Node, cohorts_of, endings, legend, merged_tree, ranges
from jtite_jax.results.spreadsheet import write_csv
from jtite_jax.trial.rules import SAFEGUARDS

ASSUMPTION = (
    "A cohort has its least number of patients, who all start at the moment of its decision. Its "
    "events come halfway through cycle 1, and the next decision is one cycle later, or at the end of "
    "the DLT window if the design waits for that. Patients in follow-up stay on the trial and "
    "have no further event."
)
SUFFIXES = (".csv", ".html", ".svg", ".png", ".pdf")
# Those that a decision ahead can have.
_CAUTIONS = dict.fromkeys(SAFEGUARDS, "that safeguard, which is off, would decide otherwise") | {
    "observed_toxicity": "the DLTs seen at the dose, or below it, suggest that it is above the limit",
    "not_safe": "the dose to be given fails the design's own criterion of toxicity",
    "earlier_stop": "a stop from an earlier day stands, though the later data alone would not give it",
}
_MOST_ROWS = 200  # of a table of two cohorts


def pathway_blocks(paths: pd.DataFrame, as_text: bool = False) -> Iterator[Block]:
    yield Text(
        f"{len(paths):,} path{'s' if len(paths) > 1 else ''}. {ASSUMPTION} Each wait is sat out."
    )
    tree = merged_tree(paths, 2)
    tree = tree if tree.leaves <= _MOST_ROWS else merged_tree(paths, 1)
    footer = legend(paths, tree)
    if tree.depth < cohorts_of(paths):
        footer += f" Of {cohorts_of(paths)} cohorts, this shows {tree.depth}."
    if as_text:
        rows = [["now", tree.label], *_indented(tree)]
        yield Table(["outcome", "decision"], rows, labels=2, footer=footer)
    else:
        # A terminal need not wait for matplotlib.
        from jtite_jax.report.tree import page_tree, plot_pathways

        yield Picture(partial(plot_pathways, paths), "Dose pathways.")
        if page_tree(paths).depth < tree.depth:
            yield _two_cohorts(tree, footer)
    cautions = paths.filter(like="cautions").fillna("").agg(" ".join, axis=1)
    codes = cautions.str.split().map(set).explode()
    for code, count in codes.value_counts().items():
        meaning = f" There, {_CAUTIONS[code]}." if code in _CAUTIONS else ""
        where = f"on {counted(count, 'path')} of {len(paths):,}"
        yield Text(f"Caution {code}: {where}.{meaning}", "warning")
    if unreliable := int(paths["unreliable"].sum()):
        yield Text(f"A fit stayed unreliable on {counted(unreliable, 'path')}.", "warning")


def save_pathways(paths: pd.DataFrame, file: Path) -> None:
    """As the table or the tree, by the file's suffix."""
    from jtite_jax.report.html import as_html
    from jtite_jax.report.style import render
    from jtite_jax.report.tree import plot_pathways

    kind = file.suffix.casefold()
    make_folder(file.parent)
    if kind == ".csv":
        write_csv(file, paths)
    elif kind == ".html":
        write_text(file, as_html(pathway_blocks(paths), "Dose pathways"))
    else:
        figure = plot_pathways(paths)
        figure.set_dpi(150)
        with atomic(file) as temporary:
            temporary.write_bytes(render(figure, kind[1:]))


def _indented(node: Node, indent: str = "") -> Iterator[list[str]]:
    for child in node.children:
        yield [f"{indent}└ {child.outcomes}", indent + child.label]
        yield from _indented(child, indent + "\u00a0" * 3)


def _two_cohorts(tree: Node, footer: str) -> Table:
    rows = [
        [
            first.outcomes,
            first.label,
            "\n".join(f"{own.outcomes} → {own.label}" for own in first.children),
        ]
        for first in tree.children
    ]
    header = [f"cohort 1, at {tree.decision}", "decision", "cohort 2 → decision"]
    return Table(header, rows, "The decision after every outcome of two cohorts", 3, footer)


def next_cohort_table(paths: pd.DataFrame, joint: bool) -> Table:
    """The decision by the next cohort's DLTs and responses."""
    decisions = endings(paths)
    marks = {
        " !": paths["cautions"].astype(bool),
        " ~": paths["near_tie"],
        " ?": paths["unreliable"],
    }
    dlts, responses = paths["dlt_only"] + paths["both"], paths["activity_only"] + paths["both"]

    def cell(here: pd.Series) -> Cell:
        lines, several = [], decisions[here].nunique() > 1
        for decision in decisions[here].unique():
            own = here & (decisions == decision)
            both = f"B{ranges(sorted(paths['both'][own]))}: " * several
            lines.append(both + decision + "".join(m for m, on in marks.items() if on[own].any()))
        return Cell("\n".join(lines))

    columns = range(responses.max() + 1 if joint else 1)
    rows: list[Row] = [
        [str(count), *(cell((dlts == count) & (responses == own)) for own in columns)]
        for count in range(dlts.max() + 1)
    ]
    header = ["responses →\nDLTs ↓", *map(str, columns)] if joint else ["DLTs", "decision"]
    footer = "B is the number of patients with both events, given only where it matters. " * joint
    footer += (
        "A ! marks a decision with a caution, a ~ a near tie, and a ? one from an unreliable fit."
    )
    return Table(header, rows, "The decision after the next cohort", footer=footer)
