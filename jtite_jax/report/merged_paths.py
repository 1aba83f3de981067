"""Pathways as a tree in which every outcome stands on exactly one branch.

Two outcomes share a branch only if all that follows them, as far as the tree goes, is the same.
"""

from collections.abc import Collection
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd

from jtite_jax.fields import dose_name

_STOPS = {
    "no_admissible_dose": "stop: no dose",
    "lowest_unsafe": "stop: too toxic",
    "hard_safety": "stop: hard safety",
    "highest_too_safe": "stop: too safe",
}
Outcome = tuple[int, int, int]  # a cohort's DLTs, its responses, and its patients with both


class Node(NamedTuple):
    outcomes: str  # that lead here from the parent
    decision: str
    caution: bool  # these two: on at least one of its paths
    near_tie: bool
    children: list["Node"]

    @property
    def label(self) -> str:
        return self.decision + (" !" if self.caution else "") + (" ~" if self.near_tie else "")

    @property
    def leaves(self) -> int:
        return sum(child.leaves for child in self.children) or 1

    @property
    def depth(self) -> int:
        return max((child.depth + 1 for child in self.children), default=0)


class _Fork(NamedTuple):
    """A decision before any merging."""

    decision: str
    caution: bool
    near_tie: bool
    after: dict[Outcome, "_Fork"]

    def future(self) -> tuple[Any, ...]:
        return self.decision, *((key, self.after[key].future()) for key in sorted(self.after))


def endings(paths: pd.DataFrame) -> pd.Series:
    def words(action: str, level1: int, level2: int, reason: str) -> str:
        dose = "none" if pd.isna(level1) else dose_name((level1, level2))
        return {"treat": dose, "wait": "wait"}.get(action) or _STOPS.get(reason, f"select {dose}")

    columns = (paths[name] for name in ("action", "level1", "level2", "stop_reason"))
    return pd.Series(list(map(words, *columns)), paths.index, object)


def cohorts_of(paths: pd.DataFrame) -> int:
    return sum(name.startswith("dose_") for name in paths)


def merged_tree(paths: pd.DataFrame, cohorts: int | None = None) -> Node:
    """Of the first `cohorts`, or of all. A shallower tree merges more."""
    depth = cohorts_of(paths) if cohorts is None else cohorts
    top: dict[Outcome, _Fork] = {}
    for path in paths.assign(dose=endings(paths)).to_dict("records"):
        forks, outcome = top, (0, 0, 0)
        for level in range(1, depth + 2):
            # A path's last decision stands in the columns without a number.
            n = f"_{level}" if isinstance(path.get(f"dose_{level}"), str) else ""
            decision = ("wait, " if path[f"waited{n}"] else "") + path[f"dose{n}"]
            near_tie = bool(path.get(f"near_tie{n}"))  # an earlier release's table has none
            fork = _Fork(decision, bool(path[f"cautions{n}"]), near_tie, {})
            forks = forks.setdefault(outcome, fork).after
            if not n:
                break
            outcome = int(path[f"dlts{n}"]), int(path[f"responses{n}"]), int(path[f"both{n}"])
    return _merged(list(top.values()), "")


def _merged(forks: list[_Fork], outcomes: str) -> Node:
    """These have one future."""
    after = forks[0].after
    alike: dict[tuple[Any, ...], list[Outcome]] = {}
    for outcome in sorted(after):
        alike.setdefault(after[outcome].future(), []).append(outcome)
    return Node(
        outcomes=outcomes,
        decision=forks[0].decision,
        caution=any(fork.caution for fork in forks),
        near_tie=any(fork.near_tie for fork in forks),
        children=[
            _merged([fork.after[key] for fork in forks for key in own], _spelt(own, after))
            for own in alike.values()
        ],
    )


def ranges(numbers: list[int]) -> str:
    """Rising numbers, as in "0,2–4"."""
    runs = (
        [n for _, n in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    )
    return ",".join(f"{run[0]}–{run[-1]}" if run[1:] else str(run[0]) for run in runs)


def _spelt(chosen: list[Outcome], possible: Collection[Outcome]) -> str:
    """As in "D0 R1–3 | D1 R1 B0 | D2–3". A count that does not matter is left out."""
    others = set(possible) - set(chosen)
    open_dlts, open_pairs = {other[0] for other in others}, {other[:2] for other in others}
    alike: dict[str, list[int]] = {}
    for dlts, own in groupby(chosen, lambda outcome: outcome[0]):
        by_both: dict[str, list[int]] = {}
        for responses, same in groupby(own, lambda outcome: outcome[1]):
            both = f" B{ranges([outcome[2] for outcome in same])}"
            by_both.setdefault(both * ((dlts, responses) in open_pairs), []).append(responses)
        for both, counts in by_both.items():
            alike.setdefault(f" R{ranges(counts)}{both}" * (dlts in open_dlts), []).append(dlts)
    return " | ".join(f"D{ranges(dlts)}{rest}" for rest, dlts in alike.items())


def legend(paths: pd.DataFrame, tree: Node) -> str:
    """How to read it."""
    nodes = [tree]
    for node in nodes:
        nodes += node.children
    text = " ".join(node.outcomes + node.label for node in nodes)
    joint = paths.filter(like="responses_").fillna(0).to_numpy().any()
    sentences = {
        "D is the number of a cohort's patients with a DLT in cycle 1.": True,
        "R is the number with a response; without R, any number.": joint,
        "B is the number with both, given only where it matters.": " B" in text,
        "A | means or.": "|" in text,
        "Each outcome stands on exactly one branch.": True,
        "A ! marks a decision with a caution on at least one of its paths.": " !" in text,
        "A ~ marks a near tie on at least one: there the meeting's more careful fit, or its seed, "
        "may decide otherwise.": " ~" in text,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)
