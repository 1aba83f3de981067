"""Blocks as HTML that needs no network and no scripts."""

import base64
from collections.abc import Iterable

import jinja2

from jtite_jax.blocks import Block, Picture, formula_parts
from jtite_jax.report.style import render

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("jtite_jax.report"),
    autoescape=True,
    trim_blocks=True,
    lstrip_blocks=True,
)


def as_html(blocks: Iterable[Block], title: str | None = None) -> str:
    """A whole page if it has a title, and otherwise a part of one."""
    return TEMPLATES.get_template("page.html" if title else "blocks.html").render(
        title=title,
        blocks=[(type(block).__name__, block) for block in blocks],
        image=_image,
        formula_parts=formula_parts,
    )


def _image(picture: Picture) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render(picture.draw(), "svg")).decode()
