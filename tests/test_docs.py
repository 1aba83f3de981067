"""The tutorial's commands run, and the reference pages name every key and flag."""

import inspect
import re
import shlex
import shutil
from pathlib import Path
from typing import get_args

import typer
from pydantic import BaseModel

import jtite_jax as jt
from jtite_jax.cli.main import app
from jtite_jax.study.methods import METHODS

DOCS = Path(__file__).parent.parent / "docs"


def test_the_tutorial(jtite, tmp_path):
    text = (DOCS / "tutorial.md").read_text("utf-8")
    for name, content in re.findall(r"as `([\w.]+)`:\n\n```\w+\n(.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(content)
    shown = {}
    for line in re.findall(r"(?m)^jtite (.*)", text):
        shown[line.split()[0]] = jtite(*shlex.split(line)).stdout
        assert max(map(len, shown[line.split()[0]].splitlines())) <= 80, line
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
    assert "Caution" not in shown
    assert "1 new DLT" in (tmp_path / "meetings/002_2027-05-10/meeting.html").read_text("utf-8")


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            yield from (key, *keys_of(field.annotation))
    for inner in get_args(annotation):
        yield from keys_of(inner)


def test_every_public_name_is_documented():
    words = set(
        re.findall(r"[\w-]+", " ".join(page.read_text("utf-8") for page in DOCS.glob("*.md")))
    )
    commands = typer.main.get_command(app).commands.values()
    flags = {
        flag for command in commands for p in command.params for flag in p.opts if flag[0] == "-"
    }
    assert {
        *(key for table in (jt.Study, *METHODS.values()) for key in keys_of(table)),
        *flags,
        *jt.__all__,
    } - words == set()


def test_every_public_name_has_its_arguments_in_its_docstring_and_an_entry_in_the_reference():
    page = (DOCS / "reference.md").read_text("utf-8")
    for name in jt.__all__:
        own = getattr(jt, name)
        assert re.search(rf"`{name}[`(]", page) and own.__doc__, name
        if inspect.isfunction(own) and "arguments not named here" not in own.__doc__:
            assert all(argument in own.__doc__ for argument in inspect.signature(own).parameters), (
                name
            )
