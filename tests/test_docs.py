"""The tutorial's commands run, the reference defines every key and flag, and links resolve."""

import inspect
import re
import shlex
import shutil
from collections import defaultdict
from pathlib import Path
from typing import get_args

import typer
from pydantic import BaseModel

import jtite_jax as jt
from jtite_jax.cli.main import app
from jtite_jax.fields import Normal
from jtite_jax.study.methods import METHODS

DOCS = Path(__file__).parent.parent / "docs"
TOP_LEVEL = "Top-level keys"
ENDPOINTS = ("toxicity", "activity")


def follow(page, jtite, folder):
    """Saves the page's files and runs its commands. Returns what each command shows."""
    text, shown = (DOCS / page).read_text("utf-8"), {}
    for name, content in re.findall(r"as `([\w.]+)`:\n\n```\w+\n(.*?)```", text, re.DOTALL):
        (folder / name).write_text(content)
    for line in re.findall(r"(?m)^jtite (.*)", text):
        shown[line.split()[0]] = jtite(*shlex.split(line)).stdout
        assert max(map(len, shown[line.split()[0]].splitlines())) <= 80, line
    return shown


def test_the_guide_to_a_model_of_ones_own(jtite, tmp_path):
    shown = follow("own.md", jtite, tmp_path)
    assert "log_step1" in shown["check"]
    assert "mine in expected" in shown["simulate"]


def test_the_guide_to_a_randomised_stage(jtite, tmp_path):
    shown = " ".join(" ".join(follow("optimisation.md", jtite, tmp_path).values()).split())
    for block in re.findall(
        r"```text\n(.*?)```", (DOCS / "optimisation.md").read_text("utf-8"), re.DOTALL
    ):
        assert " ".join(block.split()) in shown
    assert (tmp_path / "protocol.docx").exists()


def test_the_tutorial(jtite, tmp_path):
    shown = follow("tutorial.md", jtite, tmp_path)
    assert set(shown) == set(typer.main.get_command(app).commands) - {"app", "verify"}
    assert "surface in expected" in shown["simulate"] and "Gain in score" in shown["calibrate"]
    assert "max_patients = 36 is the smallest" in shown["sweep"]
    assert shown["stress"].startswith("What moved most\n\nWith correlation 0.5")
    assert re.match("Treat at|Wait|Stop", shown["recommend"])
    assert "Treat at d" in (tmp_path / "meeting.html").read_text("utf-8")
    assert len(jt.load_results(tmp_path / "results").trials) == 4500
    assert (tmp_path / "protocol.docx").exists() and (tmp_path / "tree.pdf").exists()


def test_the_page_on_long_tables(jtite, tmp_path):
    text = (DOCS / "tables.md").read_text("utf-8")
    shutil.copytree(DOCS.parent / "examples" / "long-tables", tmp_path, dirs_exist_ok=True)
    shown = " ".join(
        jtite(*shlex.split(line)).stdout for line in re.findall(r"(?m)^jtite (.*)", text)
    )
    for block in re.findall(r"```text\n(.*?)```", text, re.DOTALL):
        assert all(
            " ".join(part.split()) in " ".join(shown.split()) for part in block.split("\n\n")
        )
    assert re.findall(r"Caution \((\w+)", shown) == ["left_out"]
    assert "1 new DLT" in (tmp_path / "meetings/002_2027-05-10/meeting.html").read_text("utf-8")


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text("utf-8"))


def table_rows(text):
    """Each row as a list of cells, and each cell as the list of its code spans."""
    rows = re.findall(r"(?m)^\|(.*)\|$", text)
    return [[re.findall(r"`([^`]+)`", cell) for cell in row.split("|")] for row in rows]


def documented_keys():
    """For each table or method that a heading of study.md names, the keys in first cells below it.

    A heading without code, such as "Priors", is its own name.
    """
    keys = defaultdict(set)
    for heading, text in re.findall(r"(?ms)^#+ (.*?)$(.*?)(?=^#|\Z)", prose(DOCS / "study.md")):
        for name in re.findall(r"`\[?([\w.+]+?)(?:\.NAME)?]?`", heading) or [heading]:
            keys[name].update(
                key.replace("ENDPOINT", endpoint).replace("AGENT", agent)
                for row in table_rows(text)
                for key in row[0]
                for endpoint in ENDPOINTS
                for agent in ("agent1", "agent2")
            )
    return dict(keys)


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from tables_in(inner)


def keys_of(table, section, sections, prefix=""):
    """Each key with the section that must define it: that of the nearest table with a heading."""
    for name, field in table.model_fields.items():
        key = prefix + name
        inner = [model for model in tables_in(field.annotation) if model is not Normal]
        path = key if section == TOP_LEVEL else f"{section}.{key}"
        if not inner or not (path in sections or key in ENDPOINTS):
            yield section, key
        for model in inner:
            if path in sections:
                yield from keys_of(model, path, sections)
            else:
                yield from keys_of(model, section, sections, f"{key}.")


def test_every_study_key_has_a_row_under_its_own_table_or_method():
    documented = documented_keys()
    keys = {(TOP_LEVEL, "extends"), *keys_of(jt.Study, TOP_LEVEL, documented)}
    keys |= set(keys_of(Normal, "Priors", documented))
    for method, table in METHODS.items():
        keys |= {
            (method, key)
            for _, key in keys_of(table, method, documented)
            if ("designs", key) not in keys
        }
    assert keys == {(section, key) for section, _ in keys for key in documented.get(section, ())}


def test_every_command_has_a_row_and_every_flag_a_row_that_names_its_commands():
    rows = [row for row in table_rows(prose(DOCS / "reference.md")) if row[0]]
    commands = typer.main.get_command(app).commands
    usages = [usage.split() for row in rows for usage in row[0]]
    assert {words[1] for words in usages if words[0] == "jtite"} == set(commands)
    assert {
        (name, flag) for row in rows for flag in row[0] if flag.startswith("-") for name in row[1]
    } == {
        (name, flag)
        for name, command in commands.items()
        for parameter in command.params
        for flag in parameter.opts
        if flag.startswith("-")
    }


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_relative_link_resolves():
    broken = []
    for page in [*DOCS.parent.glob("*.md"), *DOCS.glob("*.md")]:
        for link in re.findall(r"]\((?!\w+:)([^)]+)\)", prose(page)):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []


def test_every_public_name_has_its_arguments_in_its_docstring_and_an_entry_in_the_reference():
    page = (DOCS / "reference.md").read_text("utf-8")
    for name in jt.__all__:
        own = getattr(jt, name)
        assert re.search(rf"`{name}[`(]", page) and own.__doc__, name
        if inspect.isfunction(own) and "arguments not named here" not in own.__doc__:
            assert all(argument in own.__doc__ for argument in inspect.signature(own).parameters), (
                name
            )
