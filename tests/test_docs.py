"""The tutorial's commands run, and the reference pages name every key and flag."""

import re
import shlex
from pathlib import Path
from typing import get_args

import typer
from pydantic import BaseModel

import jtite_jax as jt
from jtite_jax.cli.main import app

DOCS = Path(__file__).parent.parent / "docs"


def test_the_tutorial(jtite, tmp_path):
    text = (DOCS / "tutorial.md").read_text("utf-8")
    for name, content in re.findall(r"as `([\w.]+)`:\n\n```\w+\n(.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(content)
    shown = {}
    for line in re.findall(r"(?m)^jtite (.*)", text):
        shown[line.split()[0]] = jtite(*shlex.split(line)).stdout
    assert set(shown) == set(typer.main.get_command(app).commands)
    assert "pocrm in expected" in shown["simulate"] and "Gain in score" in shown["calibrate"]
    assert re.match("Treat at|Wait|Stop", shown["recommend"])
    assert "Treat at d" in (tmp_path / "meeting.html").read_text("utf-8")
    assert len(jt.load_results(tmp_path / "results").trials) == 2000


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
    assert {*keys_of(jt.Study), *flags, *jt.__all__} - words == set()
