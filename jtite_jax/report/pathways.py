"""Pathways as a tree in which outcomes that lead to the same decision are merged."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from jtite_jax.blocks import Block, Cell, Picture, Row, Table, Text, counted
from jtite_jax.files import atomic, make_folder, write_text
from jtite_jax.results.spreadsheet import write_csv
from jtite_jax.study.fields import dose_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ASSUMPTION = (
    "A cohort's places are all filled at the moment of its decision, its events come halfway through "
    "cycle 1, and the next decision is one cycle later. Patients in follow-up stay on the trial and "
    "have no further event."
)
KEY = (
    "D is a cohort's DLTs and R its responses; without R, any number. Outcomes that lead to the same "
    "decision are merged, so one outcome stands on several branches where finer detail or an earlier "
    "outcome tells them apart; the table of all paths has each. A ! marks a step with a caution on "
    "at least one of its paths."
)
SUFFIXES = (".csv", ".html", ".svg", ".png", ".pdf")
_STOPS = {
    "no_admissible_dose": "stop: no dose",
    "lowest_unsafe": "stop: too toxic",
    "hard_safety": "stop: hard safety",
    "highest_too_safe": "stop: too safe",
}


class Node(NamedTuple):
    outcomes: str  # that lead here from the parent
    decision: str
    cautions: list[str]
    children: list["Node"]

    @property
    def label(self) -> str:
        return self.decision + " !" * bool(self.cautions)

    def leaves(self, depth: int) -> int:
        return (
            sum(child.leaves(depth - 1) for child in self.children)
            if depth and self.children
            else 1
        )

    @property
    def depth(self) -> int:
        return max((child.depth + 1 for child in self.children), default=0)


def _endings(paths: pd.DataFrame) -> pd.Series:
    def words(action: str, level1: int, level2: int, reason: str) -> str:
        dose = "none" if pd.isna(level1) else dose_name((level1, level2))
        return {"treat": dose, "wait": "wait"}.get(action) or _STOPS.get(reason, f"select {dose}")

    columns = (paths[name] for name in ("action", "level1", "level2", "stop_reason"))
    return pd.Series(list(map(words, *columns)), paths.index, object)


def merged_tree(paths: pd.DataFrame) -> Node:
    steps = sum(name.startswith("dose_") for name in paths)
    ending = _endings(paths)
    table = paths.copy()
    for level in range(
        1, steps + 2
    ):  # a path's last decision stands in the columns without a number
        goes_on = (
            paths[f"dose_{level}"].notna() if level <= steps else pd.Series(False, paths.index)
        )
        decision, waited, cautions = (
            last.where(~goes_on, paths.get(f"{name}_{level}"))
            for name, last in (
                ("dose", ending),
                ("waited", paths["waited"]),
                ("cautions", paths["cautions"]),
            )
        )
        table[f"decision_{level}"] = decision.where(~waited.astype(bool), "wait, " + decision)
        table[f"codes_{level}"] = cautions

    def grow(rows: pd.DataFrame, level: int, outcomes: str) -> Node:
        children = []
        if level <= steps and rows[f"dose_{level}"].notna().all():
            most = int(rows[f"responses_{level}"].max())
            counts = [f"dlts_{level}", f"responses_{level}"]
            for _, own in rows.sort_values(counts).groupby(f"decision_{level + 1}", sort=False):
                pairs = own[counts].drop_duplicates().to_numpy(int).tolist()
                children.append(grow(own, level + 1, _outcomes(pairs, most)))
        codes = sorted({code for text in rows[f"codes_{level}"].unique() for code in text.split()})
        return Node(
            outcomes=outcomes,
            decision=rows[f"decision_{level}"].iloc[0],
            cautions=codes,
            children=children,
        )

    return grow(table, 1, "")


def _ranges(numbers: list[int]) -> str:
    runs = (
        [n for _, n in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    )
    return ",".join(f"{run[0]}–{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def _outcomes(pairs: list[list[int]], most: int) -> str:
    """Pairs of DLTs and responses, in rising order, as in "D0 R1–3 | D2–3"."""
    alike: dict[str, list[int]] = {}
    for dlts, own in groupby(pairs, lambda pair: pair[0]):
        responses = [count for _, count in own]
        alike.setdefault(f" R{_ranges(responses)}" * (len(responses) <= most), []).append(dlts)
    return " | ".join(f"D{_ranges(dlts)}{responses}" for responses, dlts in alike.items())


def _draw(paths: pd.DataFrame) -> "Figure":
    from jtite_jax.report.tree import plot_pathways  # a terminal need not wait for matplotlib

    return plot_pathways(paths)


def pathway_blocks(paths: pd.DataFrame, as_text: bool = False) -> Iterator[Block]:
    tree = merged_tree(paths)
    yield Text(f"{len(paths):,} path{'s' * (len(paths) > 1)}. {ASSUMPTION} Each wait is sat out.")
    if as_text:
        rows = [["now", tree.label], *_indented(tree, 2)]
        footer = KEY + " Only the first two cohorts are shown here." * (tree.depth > 2)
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
        _endings(paths)
        + paths["cautions"].map(lambda codes: " !" * bool(codes))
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
        "A ! marks a decision with a caution, and a ? one from an unreliable fit."
    )
    return Table(header, rows, "The decision after the next cohort's cycle 1", footer=footer)
