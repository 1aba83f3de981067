"""The Meeting view: a listing as it is understood, and the decision on it."""

from functools import partial
from typing import Any, NamedTuple

from htmltools import Tag, TagChild
from shiny import reactive, ui

import jtite_jax as jt
from jtite_jax.app import (
    controls,
    downloads,
    form,
    meeting_downloads,
    meeting_files,
    proposal_editor,
)
from jtite_jax.app.page import Marks, Page, attempt
from jtite_jax.app.state import OPTION, PATIENT_DATA_SECONDS
from jtite_jax.app.uploads import Files
from jtite_jax.app.work import Made, Outcome, Run
from jtite_jax.blocks import Text, listed
from jtite_jax.errors import InputError
from jtite_jax.listing.cells.database import MAX_FOLDER_MEGABYTES
from jtite_jax.listing.cells.sheet import MAX_LISTING_MEGABYTES
from jtite_jax.listing.mapping.mapping import NeedsJoining
from jtite_jax.listing.read import read_listing
from jtite_jax.listing.records.reader import ListingOptions
from jtite_jax.listing.roster import Roster
from jtite_jax.listing.template import empty_listing
from jtite_jax.listing.values.numbers import DECIMALS
from jtite_jax.report import meeting
from jtite_jax.report.listing import roster_blocks
from jtite_jax.results.spreadsheet import write_csv
from jtite_jax.study.study import Study, sees_responses

_PAUSE = 0.3  # seconds without typing before the listing is read again
_UNSAID = {"": "as the file shows"}
_DATE_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
# By the arguments of `recommend`.
_OPTIONS: dict[str, tuple[str, dict[str, str] | None]] = {
    "date_order": ("Date order", _UNSAID | _DATE_ORDERS),
    "decimal": ("Decimal mark", _UNSAID | {name: name for name in DECIMALS}),
    "sheet": ("Sheet", None),
    "encoding": ("Encoding", None),
    "days_not_flags": ("0 and 1 are days", form.SWITCH),
    "close_cohort": ("A short cohort is complete", form.SWITCH),
}
_COLUMNS = (
    "A row for each patient, with {} for the doses. Under start, dlt and activity, give the dates of "
    "the first dose, a DLT and a response. Only a patient who left the trial has a date under left."
)


class Asked(NamedTuple):
    study: Study
    design: str
    listing: Files
    as_of: str
    options: dict[str, Any]
    record: Files | None = None


def layout() -> Tag:
    return ui.div(
        controls.bar(
            controls.upload("listing_files", "Patient listing, or all its tables", multiple=True),
            controls.upload("record_file", "Record of earlier meetings (zip)", ".zip"),
            ui.output_ui("meeting_date", class_="field"),
            ui.output_ui("meeting_design", class_="field"),
            controls.button("decide", "Decide", primary=True),
        ),
        ui.output_ui("options"),
        controls.bar(
            controls.download("empty_listing", "Download an empty listing"),
            controls.button("forget_record", "Remove the record"),
            controls.button("forget", "Remove all patient data"),
            plain=True,
        ),
        ui.output_ui("joining"),
        ui.div(
            ui.div(
                ui.output_ui("decision_progress", role="status"),
                controls.marked("record_in_use"),
                controls.result("decision"),
                controls.marked("record_to_save"),
                controls.bar(
                    controls.download("page", "Download the meeting page"),
                    controls.download("new_record", "Download the record, with this meeting"),
                    plain=True,
                ),
            ),
            ui.div(controls.result("understood"), ui.output_ui("proposal")),
            class_="pair",
        ),
    )


def server(page: Page) -> None:
    state = page.state

    def files(name: str) -> Files | None:
        if isinstance(held := getattr(state, name)(), str):
            raise InputError(f"There is no {name}: see the message below its box.")
        return held

    def to_read() -> Asked:
        study, listing = page.study(), files("listing")
        if not listing:
            raise InputError("Upload a listing to see how it is understood.")
        texts = {key: page.text(OPTION + key) for key in _OPTIONS}
        options = {
            key: texts[key] == "true" if choices is form.SWITCH else texts[key] or None
            for key, (_, choices) in _OPTIONS.items()
        }
        return Asked(study, page.design(), listing, _as_of(page), options)

    def empty() -> tuple[Any, bool]:
        return empty_listing(page.study())

    reading = reactive.calc(lambda: attempt(to_read))
    deciding = reactive.calc(lambda: attempt(lambda: to_read()._replace(record=files("record"))))

    @reactive.effect(priority=2)  # before anything is read with the last meeting's options
    def _follow_the_date() -> None:
        state.meet_on(_as_of(page))

    @reactive.effect
    def _keep_up() -> None:
        if isinstance(asked := reading(), Asked):
            state.reading.keep_up(asked, partial(_read, asked), _PAUSE)

    @reactive.effect
    def _drop_a_decision_on_its_way() -> None:
        if (run := state.deciding.running()) and run.question != deciding():
            state.deciding.cancel()

    def decide(_: Any) -> None:
        if isinstance(asked := deciding(), Asked):
            state.deciding.clear()
            state.deciding.start(asked, partial(_decide, asked))

    # A decision is never left standing beside inputs that have changed since.
    def decision() -> Outcome:
        if not (outcome := state.deciding.answer(deciding())) or outcome.error:
            raise InputError("")
        return outcome

    def proposal() -> str | None:
        outcome = state.reading.answer(reading())
        return outcome and outcome.value

    def marks() -> Marks:
        shown = {"listing_files": _held(state.listing()), "record_file": _held(state.record())}
        if isinstance(reading(), InputError):
            shown["understood"] = "note", str(reading())
        elif not state.reading.answer(reading()):
            shown["understood"] = "note", "Reading the listing, once any other work has ended."
        if not (state.deciding.answer(deciding()) or state.deciding.running()):
            then = (
                deciding()
                if isinstance(deciding(), InputError)
                else "Check the patients, and press Decide."
            )
            withdrawn = "warning", f"The decision is withdrawn, as its inputs have changed. {then}"
            shown["decision"] = withdrawn if state.deciding.latest else ("note", str(then))
        return shown

    _draw_controls(page)
    page.receive("listing_files", (MAX_LISTING_MEGABYTES, MAX_FOLDER_MEGABYTES), state.take_listing)
    page.receive("record_file", (MAX_LISTING_MEGABYTES,) * 2, state.record.set)
    page.on("decide", decide)
    page.on("forget", lambda _: state.forget_patients())
    page.on("forget_record", lambda _: state.forget_record())
    proposal_editor.server(page, proposal)
    page.show("understood", lambda: _shown(state.reading.answer(reading())))
    page.show("decision", lambda: _shown(state.deciding.answer(deciding())))
    page.show_progress(
        "decision_progress", state.deciding, "Deciding; a design's first decision compiles it."
    )
    page.mark(marks)
    meeting_downloads.server(page, decision)
    downloads.offer(
        page,
        "empty_listing",
        "patients.csv",
        lambda: list(empty()[0]),
        lambda _, path: write_csv(path, empty()[0]),
        note=lambda: _COLUMNS.format("levels" if empty()[1] else "amounts"),
    )


def _as_of(page: Page) -> str:
    return page.text("as_of", page.text("today"))


def _draw_controls(page: Page) -> None:
    state = page.state

    def date() -> Tag:
        is_untouched = state.choice("as_of")() is None
        return page.box("as_of", "As of: a date, or a day", data_today=is_untouched)

    def options() -> Tag:
        return controls.bar(
            *(
                page.control(OPTION + key, label, page.text(OPTION + key), entries, id=key)
                for key, (label, entries) in _OPTIONS.items()
            )
        )

    def joining() -> Tag:
        text = state.draft().text(form.LISTING.key)
        return ui.tags.details(
            ui.tags.summary("Headers of your own, and how tables are joined"),
            controls.control(form.LISTING.key, form.LISTING_BOX, text, rows=8),
            open=form.LISTING.key in state.draft().typed,  # accepted lines may need mending
        )

    page.draw("meeting_date", tuple, date)
    page.draw_design("meeting_design")
    page.draw("options", state.options_drawing, options)
    page.draw("joining", lambda: state.draft().drawing, joining)


def _held(files: Files | str | None) -> tuple[str, str]:
    if isinstance(files, str):
        return "error", files
    kept = f"Kept in memory until {PATIENT_DATA_SECONDS} s after this page closes: "
    return "note", kept + listed(list(files)) if files else ""


def _shown(outcome: Outcome | None) -> TagChild:
    if outcome and outcome.error:
        return ui.div(_with_labels(outcome.error), class_="error", role="alert")
    return outcome and ui.div(ui.HTML(outcome.html))


def _with_labels(message: str) -> str:
    """The commands' options are boxes here."""
    for key, (label, _) in (_OPTIONS | {"as_of": ("As of", None)}).items():
        message = message.replace(f"--{key.replace('_', '-')}", f"“{label}”")
    return message


def _read(asked: Asked, _: Run) -> Made:
    study, name = asked.study, asked.design
    options = ListingOptions(**{key: asked.options[key] for key in ListingOptions._fields})
    with meeting_files.workplace() as folder:
        source = meeting_files.lay_out_listing(asked.listing, folder)
        try:
            listing = read_listing(source, study, asked.as_of, options, sees_responses(study, name))
        except NeedsJoining as unjoined:
            advice = "The study does not say how to join these tables. Their headers suggest this:"
            return [Text(advice, "warning")], unjoined.lines
    return roster_blocks(Roster(study, name, listing)), None


def _decide(asked: Asked, _: Run) -> Made:
    with meeting_files.workplace() as folder:
        source = meeting_files.lay_out_listing(asked.listing, folder)
        record = meeting_files.lay_out_record(asked.record, folder)
        try:
            advice = jt.recommend(
                asked.study,
                source,
                asked.as_of,
                asked.design,
                record=record.path,
                **asked.options,
            )
        except InputError as error:
            raise record.in_its_words(error) from None
        return meeting.summary_blocks(advice, with_pathways=True), (advice, record.zipped())
