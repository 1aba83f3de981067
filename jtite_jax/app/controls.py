"""The page's controls as markup. app.js reports their edits, and shows the marks of their keys."""

from itertools import count

from htmltools import Tag, TagAttrValue, TagChild
from shiny import ui

from jtite_jax.app.form import SWITCH

_SERIAL = count()


def marked(key: str, *children: TagChild, **attributes: TagAttrValue) -> Tag:
    """The server's word on it stands below."""
    says = ui.div(class_="says", aria_live="polite")
    return ui.div(*children, says, data_key=key, **attributes)


def control(
    key: str, label: str, text: str, options: dict[str, str] | None = None, **more: TagAttrValue
) -> Tag:
    """A box; a list, with `options`; a tick, if they are SWITCH; or several lines, with `rows`."""
    name = more.pop("id", None) or f"control{next(_SERIAL)}"
    attrs: dict[str, TagAttrValue] = {"id": name, "data_field": key, "autocomplete": "off"} | more
    title = ui.tags.label(label, for_=name)
    if options is SWITCH:
        tick = ui.tags.input(
            attrs, type="checkbox", checked=text == "true", class_="form-check-input"
        )
        return marked(key, tick, title, class_="field switch")
    if options is not None:
        entries = (
            ui.tags.option(words, value=v, selected=v == text) for v, words in options.items()
        )
        entry = ui.tags.select(attrs, *entries, class_="form-select")
    elif "rows" in attrs:
        entry = ui.tags.textarea(attrs, text, class_="form-control", spellcheck="false")
    else:
        entry = ui.tags.input(attrs, type="text", value=text, class_="form-control")
    return marked(key, title, entry, class_="field")


def button(
    action: str,
    label: str,
    argument: str | None = None,
    primary: bool = False,
    repeats: bool = False,
) -> Tag:
    """A double click counts once, unless it `repeats`."""
    return ui.tags.button(
        label,
        id=None if argument else action,
        type="button",
        class_="btn btn-primary" if primary else "btn btn-default",
        data_action=action,
        data_argument=argument,
        data_repeats=repeats,
    )


def download(action: str, label: str) -> Tag:
    return marked(action, button(action, label), class_="download")


def upload(name: str, label: str, accept: str | None = None, multiple: bool = False) -> Tag:
    """Only the server says which files it holds, so the box itself shows none."""
    chooser = ui.tags.input(
        id=name, type="file", accept=accept, multiple=multiple, data_shiny_no_bind_input=True
    )
    face = ui.span(
        "Choose or drop files" if multiple else "Choose or drop a file", aria_hidden="true"
    )
    box = ui.div(face, chooser, class_="btn btn-default btn-file")
    return marked(name, ui.tags.label(label, for_=name), box, class_="field upload")


def result(name: str) -> Tag:
    """The server's word on it stands above, as it says whether it is out of date."""
    says = ui.div(class_="says", role="status")
    return ui.div(says, ui.output_ui(name), data_key=name, class_="result")


def question(key: str, answer: Tag) -> Tag:
    """It is seen only while the server has a word on it."""
    says = ui.div(class_="says", aria_live="polite")
    return ui.div(says, answer, data_key=key, class_="question")


def bar(*children: TagChild, plain: bool = False) -> Tag:
    """`plain` is for one with no labelled control."""
    return ui.div(*children, class_="bar plain" if plain else "bar")
