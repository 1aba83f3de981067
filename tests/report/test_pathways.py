"""The tree of pathways, and the table of the next cohort."""

import re

import pytest

import jtite_jax as jt
from jtite_jax.blocks import Table
from jtite_jax.report.merged_paths import endings, merged_tree
from jtite_jax.report.pathways import next_cohort_table, pathway_blocks
from jtite_jax.report.tree import page_tree
from listings import EVERY
from reference import DATA, STUDY


def covers(label, outcome):
    """As a reader understands "D0–1,3 R2 | D2 R1 B0"."""

    def has(word):
        spans = (own.split("–") for own in word[1:].split(","))
        return any(int(span[0]) <= outcome[word[0]] <= int(span[-1]) for span in spans)

    return any(all(map(has, option.split())) for option in label.split("|"))


@pytest.mark.parametrize(
    ("design", "trial", "cohorts"),
    [
        ("pocrm", {}, 2),
        ("surface", {}, 2),
        ("blrm", {"cohort_size": 4}, 2),
        ("boin12", {"cohort_size_before_dlt": 1}, 3),
        ("boin", {}, 3),
    ],
)
def test_a_reader_gets_one_decision_for_every_outcome(design, trial, cohorts):
    study = EVERY.with_changes({"trial": trial, "grid": {"start": [1, 1]}})
    paths = jt.pathways(study, design=design, cohorts=cohorts)
    for depth in range(1, cohorts + 1):
        root = merged_tree(paths, depth)
        for path, ending in zip(paths.to_dict("records"), endings(paths), strict=True):
            node, steps = (
                root,
                [n for n in range(1, cohorts + 1) if isinstance(path[f"dose_{n}"], str)],
            )
            decisions = [*(path[f"dose_{n}"] for n in steps), ending]
            for n in steps[:depth]:
                outcome = {
                    "D": path[f"dlts_{n}"],
                    "R": path[f"responses_{n}"],
                    "B": path[f"both_{n}"],
                }
                [node] = [child for child in node.children if covers(child.outcomes, outcome)]
                assert node.decision.removeprefix("wait, ") == decisions[n]
    nodes = [page_tree(paths)]
    for node in nodes:
        nodes += node.children
    drawn = [" ".join(own.get_text().split()) for own in jt.plot_pathways(paths).axes[0].texts]
    assert {node.outcomes for node in nodes[1:]} <= set(drawn)
    has_table = any(isinstance(block, Table) for block in pathway_blocks(paths))
    assert has_table == (nodes[0].depth == 1) == (design == "blrm")


def test_the_tree_merges_outcomes_as_boins_table_does():
    study = STUDY.with_changes(
        {"designs": {"b": {"method": "boin"}}, "grid": {"barred": "21 23"}, "trial": {"cycles": 3}}
    )
    root = merged_tree(jt.pathways(study, design="b", cohorts=1))
    # One DLT and two patients pending count as 1.8, which is past the boundary.
    assert [(child.outcomes, child.decision) for child in root.children] == [
        ("D0", "d22"),
        ("D1–3", "d12"),
    ]


def test_pathways_start_from_a_listing_and_mark_their_cautions():
    listing = DATA / "cases/0.1.0" / "above-three.csv"
    found = jt.recommend(STUDY, listing, 84, "boin12")
    with pytest.warns(jt.JtiteWarning, match="has a caution"):
        paths = jt.pathways(STUDY, listing, 84, "boin12", 1)
    assert set(paths["dose_1"]) == {"d23"} and set(paths["cautions_1"]) == {
        "late_dlts coherence observed_toxicity"
    }
    assert list(found.pathways) == [
        "neither",
        "activity_only",
        "dlt_only",
        "both",
        "action",
        "level1",
        "level2",
        "stop_reason",
        "unreliable",
        "near_tie",
    ]
    cohort = found.for_report.next_cohort()
    table = next_cohort_table(cohort, True)
    assert (len(table.rows), len(table.header)) == (4, 5)
    assert jt.plot_pathways(paths).get_size_inches()[1] < 9.5
    # Where it matters whether one patient has both events, the cell says which decision is whose.
    parted = cohort.assign(level1=1, level2=1 + cohort["both"])
    cell = next_cohort_table(parted, True).cells[1][2].text
    assert re.findall(r"B\d: d\d\d", cell) == ["B0: d11", "B1: d12"]


def test_too_many_paths_are_refused():
    with pytest.raises(jt.InputError, match="limit of 50,000; this design allows 3"):
        jt.pathways(STUDY, design="pocrm", cohorts=4)
