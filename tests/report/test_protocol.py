"""The Word document."""

import re
import shlex
import zipfile
from datetime import UTC, date, datetime

import docx
import pytest
from docx.enum.text import WD_COLOR_INDEX
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

import jtite_jax as jt
from jtite_jax.blocks import Table, with_error
from jtite_jax.report.protocol.document import protocol_blocks, protocol_document
from jtite_jax.report.protocol.examples import typical_trials
from jtite_jax.report.protocol.inputs import ProtocolInputs
from jtite_jax.report.word import as_word
from jtite_jax.study.methods import METHODS
from listings import EVERY
from reference import DATA, STUDY

PLAN = EVERY.with_changes({"trial": {"max_patients": 30}})
SCENARIOS = ["T3.A1", "T6.A1"]  # with an acceptable dose, and without


@pytest.fixture(scope="module")
def results():
    return jt.simulate(PLAN, None, SCENARIOS, 60)


@pytest.fixture(scope="module")
def sizes():
    vary = {"trial.max_patients": [12, 30]}
    return jt.sweep(EVERY, vary, ["boin", "boin12"], SCENARIOS, 60, target={"patients": 15})


@pytest.fixture(scope="module")
def stress():
    return jt.stress(PLAN, ["boin", "boin12"], SCENARIOS, 60, random_scenarios=4)


def blocks_of(results, name, sweep=None, stress=None):
    return list(protocol_blocks(ProtocolInputs(results, name, None, sweep, stress)))


def words_of(blocks):
    parts = []
    for block in blocks:
        for own in getattr(block, "tables", [block]):
            if isinstance(own, Table):
                parts += [
                    own.title,
                    *own.header,
                    *(c.text for r in own.cells for c in r),
                    own.footer,
                ]
            else:
                parts.append(own.text if hasattr(own, "text") else own.caption)
    return "\n".join(parts)


def table_of(blocks, title):
    """By the first column and the header."""
    [table] = [own for own in blocks if isinstance(own, Table) and own.title.startswith(title)]
    return {
        row[0].text: {name: cell.text for name, cell in zip(table.header, row, strict=True)}
        for row in table.cells
    }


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
            with_error(row, "viable_good_pct") in texts[-1] for _, row in results.summary.iterrows()
        )
        assert "--seed=4711" in texts[-1] and "tuned for performance" in texts[-1]
    for old, new in (
        ("toxicity < 0.3)", "toxicity < 0.287)"),
        ("activity > 0.2)", "activity > 0.213)"),
        ("> 0.95 under", "> 0.931 under"),
        ("N(-4, variance 1)", "N(-4.37, variance 1)"),
        ("28 days", "23 days"),
        ("least 30 patients", "least 27 patients"),
        ("safeguards are off", "No step up after toxicity"),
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


def test_a_scenarios_figures_are_those_of_its_patients(results):
    blocks = blocks_of(results, "pocrm")
    trials, patients = (
        table.query("design == 'pocrm' and scenario == 'T3.A1'")
        for table in (results.trials, results.patients)
    )
    doses = table_of(blocks, "Scenario T3.A1")
    for title in list(doses["selected %"])[1:-1]:
        i, j = int(title[1]), int(title[2])
        own = patients.query("level1 == @i and level2 == @j")
        chosen = ((trials["selected_level1"] == i) & (trials["selected_level2"] == j)).sum()
        assert (
            float(doses["true toxicity"][title]) == PLAN.scenarios["T3.A1"].toxicity[i - 1][j - 1]
        )
        assert [
            float(doses[row][title]) for row in ("selected %", "mean patients", "mean DLTs")
        ] == (
            pytest.approx([chosen / 0.6, len(own) / 60, own["dlt_after"].count() / 60], abs=0.051)
        )
    assert doses["mean DLTs"]["all"] == f"{trials['dlts'].mean():.1f}"
    months = table_of(blocks, "Selections, patients")["T3.A1"]["months"]
    assert float(months.split()[0]) == pytest.approx(
        trials["duration_cycles"].median() * 28 / 30.4375, abs=0.5
    )
    for method in METHODS:
        for row in table_of(blocks_of(results, method), "Why the trials stop").values():
            assert sum(map(float, list(row.values())[1:])) == pytest.approx(100, abs=0.2)


def test_a_design_for_toxicity_alone_is_judged_so_and_compared_on_one_scale(results):
    blocks = blocks_of(results, "boin")
    alone = jt.simulate(PLAN, ["boin"], SCENARIOS, 60).means.iloc[-1]
    beside = results.means.query("design == 'boin'").iloc[-1]
    own = table_of(blocks, "The split scores on toxicity alone")["boin"]["good %"]
    assert (
        own == with_error(alone, "viable_good_pct") != with_error(beside, "joint_viable_good_pct")
    )
    assert table_of(blocks, "The split scores of all")["boin"]["good %"] == with_error(
        beside, "joint_viable_good_pct"
    )
    synopsis = table_of(blocks, "The design at a glance")
    assert (
        f"{alone['viable_good_pct']:.1f}% of"
        in synopsis["If a dose is acceptable"]["In this trial"]
    )


@pytest.mark.parametrize("method", METHODS)
def test_what_the_study_does_not_use_is_not_mentioned(method):
    off = {
        "hard_safety": False,
        "start_up": False,
        "safeguards": False,
        "stop_highest_too_safe": False,
    }
    study = PLAN.with_changes({"rules": off, "designs": {method: {"rules": off}}})
    text = words_of(blocks_of(jt.simulate(study, [method], SCENARIOS, 8), method)).casefold()
    unused = "backfill|barred|hard safety|start-up|too safe|suspect|eliminat|history|may join"
    if not study.designs[method].joint:
        unused += "|respon|activ|utility"
    assert not re.findall(unused, text)


def test_the_examples_are_a_typical_success_and_a_typical_stop(results):
    for method in METHODS:
        (success, share), (stop, _) = typical_trials(
            ProtocolInputs(results, method, None, None, None)
        ).values()
        doses = results.selection.query("design == @method and scenario == 'T3.A1'")
        good = doses[doses["class"].isin(["correct", "good"])].set_index(["level1", "level2"])
        assert (success["selected_level1"], success["selected_level2"]) == good[
            "selected_pct"
        ].idxmax()
        assert share == pytest.approx(good["selected_pct"].sum())
        assert stop["scenario"] == "T6.A1" and stop[["selected_level1"]].isna().all()
    hopeless = jt.simulate(PLAN, ["boin12"], ["T6.A1"], 8)
    assert "There is no typical success" in words_of(blocks_of(hopeless, "boin12"))


def test_each_reference_is_cited_and_each_citation_has_its_reference(results):
    for method, years in (("boin", "2017 2023"), ("ewoc", "2008 2014 2023"), ("surface", "2023")):
        text = words_of(blocks_of(jt.simulate(PLAN, [method], SCENARIOS, 8), method))
        body, references = text.split("\nReferences\n")
        references, appendix = references.split("\nAppendix")
        assert " ".join(sorted(re.findall(r"\((20\d\d)\)", references))) == years
        assert {*re.findall(r"[a-z] (20[0-2]\d)[;)]", body + appendix)} == {*years.split()}


def test_a_sweep_and_a_stress_test_fill_their_gaps(results, sizes, stress, tmp_path):
    path = jt.write_protocol(results, tmp_path / "p.docx", "boin12", sweep=sizes, stress=stress)
    text = text_of(docx.Document(path))
    scores = sizes.scores.query("design == 'boin12'").set_index("trial.max_patients")
    assert all(with_error(row, "viable_good_pct") in text for _, row in scores.iterrows())
    assert "a trial of 12 patients is the smallest" in text
    planned = with_error(scores.loc[30], "mean_patients")
    assert f"size of 30 patients misses the target (patients {planned})" in text
    assert "Run this command" not in text and "late responses" in text
    assert "late responses" not in words_of(blocks_of(results, "boin", sizes, stress))
    larger = jt.simulate(EVERY, ["boin12"], SCENARIOS, 8)
    assert "60 patients, is not among those" in words_of(blocks_of(larger, "boin12", sizes))


def test_a_target_that_only_another_designs_scale_shows_is_neither_met_nor_missed(results):
    # T2.A5 has safe doses and no active one, so only a design that sees responses can go on in vain.
    sizes = jt.sweep(
        PLAN,
        {"trial.max_patients": [12, 30]},
        ["boin", "boin12"],
        ["T3.A1", "T2.A5"],
        60,
        target={"good": 5, "false_go": 1},
    )
    alone, joint = (words_of(blocks_of(results, name, sizes)) for name in ("boin", "boin12"))
    assert re.search(
        r"30 patients reaches the target \(good [^,]*%\)\. The target for false go is not", alone
    )
    assert "12 patients is the smallest" in alone
    assert "30 patients misses the target" in joint and "not judged" not in joint


def test_without_them_a_marked_gap_gives_a_command_that_fills_it(jtite, tmp_path):
    study = PLAN.with_changes({"rules": {"min_patients": 24}, "listing": {"late_days": 9}})
    (tmp_path / "study.toml").write_text(study.to_toml())
    jt.simulate(study, ["boin12"], ["T3.A1"], 8, out=tmp_path / "results")
    inputs = ProtocolInputs(jt.load_results(tmp_path / "results"), "boin12", None, None, None)
    assert (
        inputs.edition
        == ProtocolInputs(
            jt.simulate(study, ["boin12"], ["T6.A1"], 1), "boin12", None, None, None
        ).edition
    )
    (tmp_path / "gaps.docx").write_bytes(protocol_document(inputs))
    paragraphs = docx.Document(tmp_path / "gaps.docx").paragraphs
    marked = [
        p.text
        for p in paragraphs
        if p.runs and p.runs[0].font.highlight_color == WD_COLOR_INDEX.YELLOW
    ]
    assert marked == [p.text for p in paragraphs if "To be completed" in p.text]
    assert "definition of a DLT" in " ".join(marked) and "up to 9 days late" in " ".join(
        p.text for p in paragraphs
    )
    commands = [
        paragraphs[n + 1].text for n, p in enumerate(paragraphs) if "Run this command" in p.text
    ]
    assert [shlex.split(command)[1] for command in commands] == ["sweep", "stress"]
    jtite(*shlex.split(commands[0])[1:])
    jtite(*shlex.split(commands[1])[1:], "--random-scenarios=0")
    jtite("protocol", "results", "--sweep", "sizes", "--stress", "stress", "--out", "p.docx")
    text = text_of(docx.Document(tmp_path / "p.docx"))
    assert "Run this command" not in text and "30 patients was compared with others" in text


def test_a_sweep_or_a_stress_test_of_another_study_is_refused(results, sizes, stress, tmp_path):
    stricter = PLAN.with_changes({"rules": {"toxicity_limit": 0.25}})
    milder = PLAN.with_changes({"scenarios": {"T3.A1": PLAN.scenarios["T1.A1"]}})
    for study, name, given, cause in (
        (stricter, "boin12", {"sweep": sizes}, "rules.toxicity_limit is 0.3 there, and 0.25 in"),
        (EVERY, "boin12", {"stress": stress}, "trial.max_patients is 30 there, and 60 in"),
        (milder, "boin12", {"stress": stress}, "scenarios.T3.A1.toxicity is"),
        (PLAN, "pocrm", {"sweep": sizes}, "no results of the design pocrm"),
        (PLAN, "boin12", {"sweep": stress}, "is not what `sweep` writes"),
        (PLAN, "boin12", {"stress": DATA / "format-2" / "results"}, "is not what `stress` writes"),
    ):
        with pytest.raises(jt.InputError, match=cause):
            jt.write_protocol(
                jt.simulate(study, [name], ["T3.A1"], 1), tmp_path / "p.docx", **given
            )
    assert not list(tmp_path.iterdir())


def test_the_version_follows_the_design_and_the_file_is_of_today(results, tmp_path):
    def edition(changes):
        own = jt.simulate(PLAN.with_changes(changes), ["boin"], ["T3.A1"], 1)
        return ProtocolInputs(own, "boin", None, None, None).edition

    inputs = ProtocolInputs(results, "boin", None, None, None)
    assert inputs.edition == edition({"designs": {"pocrm": {"estimator": "posterior_mean"}}})
    assert inputs.edition != edition({"rules": {"hard_safety_threshold": 0.9}})
    assert inputs.edition.endswith(f"{date.today():%B %Y}")
    (path := tmp_path / "p.docx").write_bytes(protocol_document(inputs))
    document = docx.Document(path)
    assert inputs.edition in document.sections[0].footer.paragraphs[0].text
    about = document.core_properties
    assert all(
        abs(datetime.now(UTC) - own).total_seconds() < 3600
        for own in (about.created, about.modified)
    )
    assert re.search(
        rb'"compatibilityMode"[^>]*val="15"', zipfile.ZipFile(path).read("word/settings.xml")
    )


def test_no_word_is_wider_than_its_cell_and_a_wide_table_goes_on_in_parts(results, tmp_path):
    header = ["dose", *(f"d{n},10!" for n in range(40))]
    wide = Table(header, [["mean patients", *(f"{n}.5 ±10.0" for n in range(40))]], "Wide")
    tables = [own for own in blocks_of(results, "surface") if isinstance(own, Table)]
    (tmp_path / "p.docx").write_bytes(as_word([*tables, wide], "Tables", "Today"))
    found = docx.Document(tmp_path / "p.docx").tables
    font = FontProperties(size=8.5)  # DejaVu Sans, which is a fifth wider than Calibri
    for table in found:
        assert sum(column.width.cm for column in table.columns) <= 17.02
        for column in table.columns:
            words = {word for cell in column.cells for word in cell.text.split()}
            points = max(
                text_to_path.get_text_width_height_descent(w, font, False)[0] for w in words
            )
            assert points / 1.15 < column.width.pt - 6.8, words
    parts = found[len(tables) :]
    assert [cell.text for part in parts for cell in part.rows[0].cells[1:]] == header[1:]
    assert {part.cell(1, 0).text for part in parts} == {"mean patients"}
