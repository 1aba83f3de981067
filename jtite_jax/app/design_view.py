"""The Design view: the study as a form, beside its prior and its first pathways."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

from htmltools import Tag, TagChild
from shiny import Inputs, Outputs, Session, reactive, render, req, ui

import jtite_jax as jt
from jtite_jax.app import form, work
from jtite_jax.app.form import Field, Tables
from jtite_jax.blocks import Block, Heading
from jtite_jax.conduct.pathways import cohorts_ahead
from jtite_jax.errors import InputError
from jtite_jax.report import design as design_pages
from jtite_jax.report.pathways import pathway_blocks
from jtite_jax.study.methods import METHODS
from jtite_jax.study.settings import SAFEGUARDS
from jtite_jax.study.study import (
    Study,
    format_warning,
    load_to_edit,
    load_upload,
    preset_names,
    validate,
)

_PAUSE = 0.4  # seconds without typing before the preview is drawn again
_FIXED = [field for fields in form.SECTIONS.values() for field in fields]


def layout() -> Tag:
    editor = ui.div(
        ui.div(
            ui.input_select("preset", "Preset", preset_names()),
            ui.input_action_button("open_preset", "Open"),
            ui.input_file("study_file", "Or upload a study", accept=".toml"),
            ui.download_button("study_toml", "Save study.toml"),
            class_="bar",
        ),
        ui.div(ui.output_text("open_error"), class_="error", role="alert"),
        ui.div(ui.output_text("other_errors"), class_="error", role="alert"),
        ui.output_ui("old_format"),
        ui.output_ui("fields"),
        ui.h2("Designs"),
        ui.div(
            ui.input_select("design", "Design", []),
            ui.input_action_button("remove_design", "Remove"),
            ui.input_select("method", "Method", list(METHODS)),
            ui.input_action_button("add_design", "Add"),
            class_="bar",
        ),
        ui.h2("Scenarios"),
        ui.div(
            ui.input_select("scenario", "Scenario", []),
            ui.input_action_button("remove_scenario", "Remove"),
            ui.input_text("new_scenario", "Name of a new one"),
            ui.input_action_button("add_scenario", "Add"),
            class_="bar",
        ),
        ui.output_ui("grids"),
    )
    return ui.div(editor, ui.output_ui("preview"), class_="pair")


def server(
    input: Inputs, output: Outputs, session: Session, first: Study
) -> Callable[[], Study | None]:
    """Returns the study as it is typed, or None while it has errors."""
    base = reactive.value(first.to_dict())  # the tables behind the form
    # Each drawing of a field has an id of its own, so that no stale text is taken for its value.
    ids, serial = reactive.value[dict[Field | str, str]]({}), count()
    failure, preview = reactive.value(""), work.new_task()

    def box(field: Field, tables: Tables, rows: int = 0) -> Tag:
        name = f"field{next(serial)}"
        ids.set(ids() | {field: name})

        @output(id=f"{name}_error")
        @render.text
        def _() -> str:
            return "\n".join(problems().get(field, ()))

        text = field.text(tables)
        entry = (
            ui.input_text_area(name, field.label, text, rows=rows, spellcheck="false")
            if rows
            else ui.input_text(name, field.label, text)
        )
        error = ui.div(ui.output_text(f"{name}_error"), class_="error", role="alert")
        return ui.div(entry, error, data_key=".".join(field.path))

    def value_of(key: Field | str) -> Any:
        return input[ids()[key]]() if key in ids() and input[ids()[key]].is_set() else None

    @reactive.calc
    def tables() -> Tables:
        typed = {
            key: text
            for key in ids()
            if isinstance(key, Field) and (text := value_of(key)) is not None
        }
        guards = "safeguards" in ids() and input[ids()["safeguards"]].is_set()
        return form.with_typed(
            base(), typed, list(value_of("safeguards") or ()) if guards else None
        )

    @reactive.calc
    def checked() -> Study | list[str]:
        try:
            return validate(tables(), "study")
        except InputError as error:
            return [line.removeprefix("study: ") for line in str(error).split("\n")]

    @reactive.calc
    def current() -> Study | None:
        found = checked()
        return found if isinstance(found, Study) else None

    @reactive.calc
    def problems() -> dict[Field | None, list[str]]:
        found, fields = checked(), [key for key in ids() if isinstance(key, Field)]
        return {} if isinstance(found, Study) else form.sort_problems(found, fields)

    @render.text
    def other_errors() -> str:
        return "\n".join(problems().get(None, ()))

    @render.text
    def open_error() -> str:
        return failure()

    opened, outdated = reactive.value(0), reactive.value(format_warning(first, "This study"))

    @render.ui
    def old_format() -> TagChild:
        return [ui.p(message, class_="warning") for message in outdated()]

    def open_study(load: Callable[[], Study]) -> None:
        try:
            study = load()
        except InputError as error:
            failure.set(str(error))
            return
        base.set(study.to_dict())
        outdated.set(format_warning(study, "This study"))
        failure.set("")
        ids.set({})
        opened.set(opened() + 1)

    @reactive.effect
    @reactive.event(input.open_preset)
    def _open_preset() -> None:
        req(input.preset() in preset_names())
        open_study(lambda: load_to_edit(input.preset()))

    @reactive.effect
    @reactive.event(input.study_file)
    def _open_upload() -> None:
        open_study(lambda: load_upload(work.uploaded(input.study_file())))

    @render.ui
    @reactive.event(opened)
    def fields() -> TagChild:
        sections = [
            [ui.h2(title), ui.div(*(box(f, base()) for f in own), class_="fields")]
            for title, own in form.SECTIONS.items()
        ]
        ids.set(ids() | {"safeguards": f"field{next(serial)}"})
        guards = ui.input_checkbox_group(
            ids()["safeguards"],
            "Safeguards",
            list(SAFEGUARDS),
            selected=form.safeguards_of(base()),
            inline=True,
            width="100%",
        )
        return ui.TagList(*sections, guards)

    @render.ui
    @reactive.event(opened, input.scenario)
    def grids() -> TagChild:
        # What was typed of the last scenario moves into the tables, valid or not.
        base.set(base() | {"scenarios": tables()["scenarios"]})
        ids.set({key: name for key, name in ids().items() if key in (*_FIXED, "safeguards")})
        if input.scenario() not in base()["scenarios"]:
            return None
        rows = len(base()["scenarios"][input.scenario()]["toxicity"] or ()) + 1
        boxes = (
            box(field, base(), max(rows, 3)) for field in form.scenario_fields(input.scenario())
        )
        hint = "A line for each dose of drug 1, with a probability for each dose of drug 2."
        return ui.TagList(ui.p(hint, class_="small"), ui.div(*boxes, class_="fields"))

    def offer(kind: str, chosen: str | None = None) -> None:
        names = list(base()[f"{kind}s"])
        ui.update_select(kind, choices=names, selected=chosen or next(iter(names), None))

    @reactive.effect
    @reactive.event(opened)
    def _offer_all() -> None:
        offer("design")
        offer("scenario")

    def add(kind: str, name: str, table: Tables) -> None:
        while name in base()[f"{kind}s"]:
            name += "+"
        base.set(base() | {f"{kind}s": base()[f"{kind}s"] | {name: table}})
        offer(kind, name)

    def remove(kind: str, name: str) -> None:
        ids.set(
            {
                key: own
                for key, own in ids().items()
                if isinstance(key, str) or key.path[:2] != (f"{kind}s", name)
            }
        )
        base.set(form.without(base(), kind, name))
        offer(kind)

    for button, action in {
        "add_design": lambda: add("design", input.method(), {"method": input.method()}),
        "remove_design": lambda: remove("design", input.design()),
        "add_scenario": lambda: add(
            "scenario",
            input.new_scenario().strip() or "new",
            _scenario_like(tables(), input.scenario()),
        ),
        "remove_scenario": lambda: remove("scenario", input.scenario()),
    }.items():
        reactive.effect(reactive.event(input[button])(action))

    @render.download_button(filename="study.toml")
    def study_toml() -> Iterator[str]:
        yield work.needed(current()).to_toml()

    @reactive.effect
    def _allow_download() -> None:
        ui.update_action_button("study_toml", disabled=current() is None)

    @reactive.effect
    def _draw_preview() -> None:
        study, name = current(), input.design()
        if study and name in study.designs and input.view() == "Design":
            work.restart(preview, lambda: (_preview(study, name), None), _PAUSE)

    @output(id="preview")
    @render.ui
    def _show_preview() -> TagChild:
        if current() is None:
            return ui.p("The study has errors; each stands beside its field.", class_="warning")
        return work.shown(preview.result())

    return current


def _scenario_like(tables: Tables, name: str | None) -> Tables:
    """A copy to start from, if there is one."""
    return {key: tables["scenarios"].get(name, {}).get(key) for key in ("toxicity", "activity")}


def _preview(study: Study, name: str) -> Iterator[Block]:
    yield Heading(f"Design {name}: {design_pages.design_title(study, name)}")
    yield from design_pages.implied_blocks(study, name)
    if cohorts := cohorts_ahead(study, name, 2):
        yield Heading("The first pathways", 3)
        yield from pathway_blocks(jt.pathways(study, design=name, cohorts=cohorts))
    yield from design_pages.rule_blocks(study, name)
