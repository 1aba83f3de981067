"""The Word document and the tree of pathways."""

import docx
import pytest

import jtite_jax as jt
from jtite_jax.blocks import with_error
from jtite_jax.report.merged_paths import merged_tree
from jtite_jax.report.pathways import next_cohort_table
from reference import DATA, STUDY


def text_of(document):
    cells = (cell.text for table in document.tables for row in table.rows for cell in row.cells)
    return "\n".join([*(paragraph.text for paragraph in document.paragraphs), *cells])


def test_every_number_follows_the_study_and_names_stay_text(tmp_path):
    changes = {
        "grid": {"agent1": {"name": "<b>x_{2}"}},
        "trial": {"cycle_days": 23},
        "rules": {
            "toxicity_limit": 0.287,
            "activity_limit": 0.213,
            "hard_safety_threshold": 0.931,
            "safeguards": True,
        },
        "designs": {
            "pocrm": {
                "toxicity": {"intercept": {"mean": -4.37}},
                "rules": {"sufficient_patients": 27},
            }
        },
    }
    texts = []
    for study in (STUDY, STUDY.with_changes(changes)):
        results = jt.simulate(study, ["pocrm", "boin12"], ["T3.A1"], 60, seed=4711)
        document = docx.Document(jt.write_protocol(results, tmp_path / "p.docx", "pocrm"))
        texts.append(text_of(document))
        assert all(
            with_error(row, "good_pct") in texts[-1] for _, row in results.summary.iterrows()
        )
        assert "--seed=4711" in texts[-1] and "tuned for performance" in texts[-1]
    for old, new in (
        ("toxicity < 0.3)", "toxicity < 0.287)"),
        ("activity > 0.2)", "activity > 0.213)"),
        ("> 0.95,", "> 0.931,"),
        ("N(-4, variance 1)", "N(-4.37, variance 1)"),
        ("28 days", "23 days"),
        ("has 30 patients", "has 27 patients"),
        ("safeguards are off", "safeguards overrule"),
        ("W1", "<b>x_{2}"),
    ):
        assert (old in texts[0], new in texts[0], old in texts[1], new in texts[1]) == (
            True,
            False,
            False,
            True,
        ), old
    styles = [paragraph.style.name for paragraph in document.paragraphs]
    assert {"Title", "Heading 1", "List Bullet", "Formula"} <= set(styles)
    assert styles.count("Caption") == len(document.tables) + len(document.inline_shapes)


def test_a_folder_of_the_first_release_makes_a_document(tmp_path):
    with pytest.raises(jt.InputError, match="several designs"):
        jt.write_protocol(DATA / "format-1" / "results", tmp_path / "p.docx")
    path = jt.write_protocol(DATA / "format-1" / "results", tmp_path / "p.docx", "boin12")
    assert "Desirability ranks" in text_of(docx.Document(path))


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
    table = next_cohort_table(found._next_cohort, True)
    assert (len(table.rows), len(table.header)) == (4, 5)
    assert jt.plot_pathways(paths).get_size_inches()[1] < 9.5


def test_too_many_paths_are_refused():
    with pytest.raises(jt.InputError, match="limit of 50,000; this design allows 3"):
        jt.pathways(STUDY, design="pocrm", cohorts=4)
