"""The Design view: the study as a form, beside its rules, its prior and its first pathways."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count
from pathlib import Path
from typing import Any

from htmltools import Tag, TagChild
from shiny import reactive, ui

import jtite_jax as jt
from jtite_jax.app import controls, downloads, form, scenario_editor, work
from jtite_jax.app.draft import UNAGREED, Draft, cell_of
from jtite_jax.app.page import Marks, Page, attempt
from jtite_jax.app.uploads import Files
from jtite_jax.app.work import Task
from jtite_jax.blocks import Block, Heading, Text, listed
from jtite_jax.errors import InputError, warn
from jtite_jax.fields import dose_name
from jtite_jax.files import Upload, write_text
from jtite_jax.meeting.pathways import cohorts_ahead
from jtite_jax.methods import describe, title_of
from jtite_jax.methods.priors import study_concerns
from jtite_jax.report import design as design_pages
from jtite_jax.report import rules
from jtite_jax.report.pathways import pathway_blocks
from jtite_jax.study.differences import simulated_settings
from jtite_jax.study.grid import Grid
from jtite_jax.study.labels import label
from jtite_jax.study.methods import METHODS
from jtite_jax.study.study import (
    MAX_STUDY_MEGABYTES,
    Study,
    load_to_edit,
    load_upload,
    preset_names,
    rules_of,
)

_PAUSE = 0.4  # seconds without typing before the preview is drawn again


def layout() -> Tag:
    editor = ui.div(
        controls.bar(
            controls.upload("study_file", "Open a study file", ".toml"),
            ui.output_ui("presets", class_="field"),
            controls.button("open_preset", "Open"),
        ),
        controls.bar(
            controls.button("open_empty", "Start an empty study"),
            controls.download("study_toml", "Save study.toml"),
            plain=True,
        ),
        controls.bar(_step_button("undo", "Undo"), _step_button("redo", "Redo"), plain=True),
        controls.marked("opened"),
        controls.marked("other_errors"),
        ui.output_ui("fields"),
        ui.h2("Designs"),
        ui.output_ui("designs"),
        scenario_editor.layout(),
    )
    preview = ui.div(
        controls.result("preview"),
        controls.bar(controls.button("pathways", "Show the first pathways"), plain=True),
        ui.output_ui("pathways_progress"),
        controls.result("paths"),
    )
    return ui.div(editor, preview, class_="pair")


def _step_button(action: str, label: str) -> Tag:
    button = controls.button(action, label, repeats=True)
    return controls.marked(action, button, class_="step")


def server(page: Page) -> None:
    _serve_files(page)
    _serve_history(page)
    _serve_form(page)
    scenario_editor.server(page)
    _serve_previews(page)


def _serve_files(page: Page) -> None:
    state, failure = page.state, reactive.value("")
    presets = {name: name for name in preset_names()}

    def open_draft(make: Callable[[], Draft], name: str) -> None:
        draft = attempt(make)
        failure.set(str(draft) if isinstance(draft, InputError) else "")
        if isinstance(draft, Draft):
            state.history.change(draft, f"opening {name}")

    def uploaded(files: Files) -> Draft:
        [(name, content)] = files.items()
        with work.hearing() as heard, tempfile.TemporaryDirectory() as folder:
            Path(folder, "study").write_bytes(content)
            return Draft.of(load_upload(Upload(Path(folder, "study"), name)), heard)

    def take(files: Files | str) -> None:
        if isinstance(files, str):
            failure.set(files)
        else:
            open_draft(lambda: uploaded(files), listed(list(files)))

    def open_preset(_: Any) -> None:
        name = page.among("preset", presets)
        open_draft(lambda: Draft.of(load_to_edit(name), []), name)

    def marks() -> Marks:
        if failure():
            return {"opened": ("error", f"{failure()}\nThe study below is as it was.")}
        warnings = state.draft().warnings
        return {"opened": ("warning", "\n".join(warnings))} if warnings else {}

    def study() -> Study:
        if isinstance(checked := page.checked(), Study):
            return checked
        places = dict.fromkeys(
            f"Scenario {cell[0]}" if (cell := cell_of(key)) else label(key) or checked[key]
            for key in checked
        )
        raise InputError(f"The study has errors: {listed(list(places), 5, '; ')}.")

    page.draw("presets", tuple, lambda: page.select("preset", "Or a preset", presets))
    page.on("open_preset", open_preset)
    page.on("open_empty", lambda _: open_draft(Draft.empty, "an empty study"))
    page.receive("study_file", (MAX_STUDY_MEGABYTES,) * 2, take)
    page.mark(marks)
    downloads.offer(
        page,
        "study_toml",
        "study.toml",
        study,
        lambda it, path: write_text(path, it.to_toml()),
        version=page.checked,
    )


def _serve_history(page: Page) -> None:
    history = page.state.history

    def marks() -> Marks:
        return {
            action: ("note", steps[-1].title) if steps else ("withdrawn", "")
            for action, steps in (("undo", history.done()), ("redo", history.undone()))
        }

    page.on("undo", lambda _: history.undo())
    page.on("redo", lambda _: history.redo())
    page.mark(marks)


def _shown_design(page: Page) -> str:
    return page.among("design", page.state.draft().names("design"))


def _serve_form(page: Page) -> None:
    state = page.state
    methods = {method: title_of(method) for method in METHODS}

    def boxes(fields: list[form.Field]) -> Tag:
        text = state.draft().text
        drawn = (
            controls.control(f.key, f.label, text(f.key), f.options, placeholder=f.blank)
            for f in fields
        )
        return ui.div(*drawn, class_="fields")

    def sections() -> TagChild:
        by_title = form.sections(state.draft().opened)
        doses, *others = ([ui.h2(title), boxes(fields)] for title, fields in by_title.items())
        accept = controls.button("accept_dose_changes", "Accept these changes")
        return [doses, controls.question("dose_changes", accept), others]

    def designs() -> TagChild:
        tables, name = state.draft().opened["designs"], _shown_design(page)
        names = {key: f"{key} ({methods[table['method']]})" for key, table in tables.items()}
        return ui.TagList(
            controls.bar(
                page.select("design", "Design shown", names),
                controls.button("remove_design", "Remove"),
                page.select("method", "Method of a new one", methods),
                controls.button("add_design", "Add"),
            ),
            boxes(form.design_fields(name, tables[name])) if name else None,
        )

    def add_design(_: Any) -> None:
        draft, method = state.draft(), page.among("method", methods)
        names = chain([method], (f"{method} {number}" for number in count(2)))
        name = next(free for free in names if free not in draft.opened["designs"])
        state.history.change(draft.with_design(name, method), f"adding design {name}")
        state.choice("design").set(name)

    def remove_design(_: Any) -> None:
        if name := _shown_design(page):
            state.history.change(state.draft().without("design", name), f"removing design {name}")

    def accept_dose_changes(_: Any) -> None:
        draft = state.draft().with_dose_changes_accepted()
        state.history.change(draft, "accepting what the new doses change")

    def marks() -> Marks:
        if isinstance(checked := page.checked(), Study):
            return _hints(checked) | _unbarred(checked.grid, state.draft().new_doses)
        shown = {
            box.key for fields in form.sections(state.draft().opened).values() for box in fields
        }
        errors = {key: ("error", text) for key, text in checked.items() if not cell_of(key)}
        question = Marks()
        if errors.pop(UNAGREED, None):
            lead = "The study has settings that were written for the earlier doses. With these:"
            lines = [lead, *(f"• {line}" for line in checked[UNAGREED].split("\n"))]
            question = {"dose_changes": ("warning", "\n".join(lines))}
        unseen = (key for key in errors if key not in shown)
        elsewhere = [f"{label(key)}: {checked[key]}" if key else checked[key] for key in unseen]
        return errors | question | {"other_errors": ("error", "\n".join(elsewhere))}

    page.draw("fields", lambda: state.draft().drawing, sections)
    page.draw(
        "designs",
        lambda: (state.draft().drawing, state.draft().names("design"), _shown_design(page)),
        designs,
    )
    page.on("accept_dose_changes", accept_dose_changes)
    page.on("add_design", add_design)
    page.on("remove_design", remove_design)
    page.mark(marks)


def _described(grid: Grid, doses: Iterable[tuple[int, int]]) -> str:
    return listed([f"{dose_name(dose)}: {grid.describe(dose)}" for dose in doses], 4, "\n")


def _unbarred(grid: Grid, new_doses: list[tuple[int, int]]) -> Marks:
    """A bar stays with its amounts, so a new dose above it is open until somebody bars it too."""
    above = [
        (i, j)
        for i, j in new_doses
        if (i, j) not in grid.barred
        and any(i >= row and j >= column for row, column in grid.barred)
    ]
    text = f"New, and open although above a barred dose:\n{_described(grid, above)}"
    return {"grid.barred": ("warning", text)} if above else {}


def _hints(study: Study) -> Marks:
    """What a value means in this study, where a box does not show it."""
    grid, hints = study.grid, Marks()
    hints["grid.start"] = "note", _described(grid, [grid.starting_dose])
    hints["grid.barred"] = "note", _described(grid, grid.barred)
    for window in ("toxicity", "activity"):
        days = study.trial.days(getattr(study.trial, f"{window}_window"))
        hints[f"trial.{window}_cycles"] = "note", f"{days:g} days"
    if not study.accrual.staggered:
        too_short = "warning", "Without a rate, durations are too short."
        hints["accrual.patients_per_month"] = hints["accrual.patients_per_cycle"] = too_short
    for key, shared in study.rules:
        if key in study.rules.model_fields_set and (
            others := [d for d in study.designs if getattr(rules_of(study, d), key) != shared]
        ):
            place = (
                f"rules.safeguards.{next(iter(form.SAFEGUARD_FIELDS))}"
                if key == "safeguards"
                else f"rules.{key}"
            )
            hints[place] = "warning", f"Not for {listed(others)}, whose own rule holds."
    return hints


def _serve_previews(page: Page) -> None:
    state = page.state

    @reactive.calc
    def asked() -> Any:
        study = attempt(page.study)
        if isinstance(study, InputError):
            return study
        name = _shown_design(page)
        return name, simulated_settings(study, [name], []), study.listing.late_days

    def job(blocks: Callable[[Study, str], Iterator[Block]]) -> work.Job:
        study, name = page.study(), _shown_design(page)
        return lambda _: (blocks(study, name), None)

    @reactive.effect
    def _keep_up() -> None:
        if not isinstance(asked(), InputError):
            state.preview.keep_up(asked(), job(_preview), _PAUSE)

    def show_pathways(_: Any) -> None:
        if not isinstance(asked(), InputError):
            state.pathways.start(asked(), job(_pathways))

    def mark(key: str, task: Task, stale: str) -> Marks:
        if isinstance(asked(), InputError):
            return {key: ("stale", "Out of date: the study has errors.")} if task.latest else {}
        if outcome := task.answer(asked()):
            return {key: ("stale", outcome.error)} if outcome.error else {}
        return {key: ("stale", stale)} if task.latest else {}

    page.show("preview", state.preview.shown)
    page.show("paths", state.pathways.shown)
    page.on("pathways", show_pathways)
    page.show_progress(
        "pathways_progress", state.pathways, "Working; a design's first use compiles it."
    )
    page.mark(
        lambda: (
            mark("preview", state.preview, "Out of date, and being drawn again.")
            | mark("paths", state.pathways, "Out of date: the design has changed.")
        )
    )


def _preview(study: Study, name: str) -> Iterator[Block]:
    warn(study_concerns(study, [name], []))
    yield Heading(f"Design {name}: {design_pages.design_title(study, name)}")
    yield from design_pages.implied_blocks(study, name)
    yield from rules.rule_blocks(describe(study, name), plainly=True)


def _pathways(study: Study, name: str) -> Iterator[Block]:
    yield Heading(f"The first pathways of {name}", 3)
    if cohorts := cohorts_ahead(study, name, 2):
        yield from pathway_blocks(jt.pathways(study, design=name, cohorts=cohorts))
    else:
        yield Text("The cohorts are too large to list their pathways.")
