"""Pathways as a tree in which outcomes that lead to the same decision are merged."""

from itertools import groupby
from typing import NamedTuple

import pandas as pd

from jtite_jax.study.fields import dose_name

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
    near_tie: bool
    children: list["Node"]

    @property
    def label(self) -> str:
        return self.decision + (" !" if self.cautions else "") + (" ~" if self.near_tie else "")

    def leaves(self, depth: int) -> int:
        return (
            sum(child.leaves(depth - 1) for child in self.children)
            if depth and self.children
            else 1
        )

    @property
    def depth(self) -> int:
        return max((child.depth + 1 for child in self.children), default=0)


def endings(paths: pd.DataFrame) -> pd.Series:
    def words(action: str, level1: int, level2: int, reason: str) -> str:
        dose = "none" if pd.isna(level1) else dose_name((level1, level2))
        return {"treat": dose, "wait": "wait"}.get(action) or _STOPS.get(reason, f"select {dose}")

    columns = (paths[name] for name in ("action", "level1", "level2", "stop_reason"))
    return pd.Series(list(map(words, *columns)), paths.index, object)


def merged_tree(paths: pd.DataFrame) -> Node:
    steps = sum(name.startswith("dose_") for name in paths)
    ending = endings(paths)
    table = paths.copy()
    if "near_tie" not in paths:  # a table that an earlier release made
        paths = paths.assign(near_tie=False)
    for level in range(
        1, steps + 2
    ):  # a path's last decision stands in the columns without a number
        goes_on = (
            paths[f"dose_{level}"].notna() if level <= steps else pd.Series(False, paths.index)
        )
        decision, waited, cautions, near = (
            last.where(~goes_on, paths.get(f"{name}_{level}"))
            for name, last in (
                ("dose", ending),
                ("waited", paths["waited"]),
                ("cautions", paths["cautions"]),
                ("near_tie", paths["near_tie"].astype("boolean")),
            )
        )
        table[f"decision_{level}"] = decision.where(~waited.astype(bool), "wait, " + decision)
        table[f"codes_{level}"] = cautions
        table[f"near_{level}"] = near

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
            near_tie=bool(rows[f"near_{level}"].any()),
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
        words = f" R{_ranges(responses)}" if len(responses) <= most else ""
        alike.setdefault(words, []).append(dlts)
    return " | ".join(f"D{_ranges(dlts)}{responses}" for responses, dlts in alike.items())
