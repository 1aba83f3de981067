"""The Meeting view: a listing as it is understood, and the decision on it."""

from collections.abc import AsyncIterator, Callable, Iterator
from datetime import date
from typing import Any

from htmltools import Tag, TagChild
from shiny import Inputs, Session, reactive, render, ui

import jtite_jax as jt
from jtite_jax.app import work
from jtite_jax.blocks import Block
from jtite_jax.conduct.recommendation import Recommendation
from jtite_jax.listing.dates import DATE_ORDERS
from jtite_jax.listing.numbers import DECIMALS
from jtite_jax.listing.read import read_listing
from jtite_jax.listing.roster import Roster
from jtite_jax.listing.values import ListingOptions
from jtite_jax.report import meeting
from jtite_jax.report.listing import roster_blocks
from jtite_jax.study.study import Study

_PAUSE = 0.3  # seconds without typing before the listing is read again


def layout() -> Tag:
    options = ui.div(
        ui.input_select("date_order", "Date order", ["", *DATE_ORDERS]),
        ui.input_select("decimal", "Decimal mark", ["", *DECIMALS]),
        ui.input_text("sheet", "Sheet"),
        ui.input_text("encoding", "Encoding"),
        ui.input_checkbox("days_not_flags", "0 and 1 are days"),
        ui.input_checkbox("close_cohort", "A short cohort is complete"),
        class_="bar",
    )
    return ui.div(
        ui.div(
            ui.input_file("listing", "Patient listing"),
            ui.input_text("as_of", "As of: a date, or a day", date.today().isoformat()),
            ui.input_select("trial_design", "The trial's design", []),
            ui.input_action_button("decide", "Decide", class_="btn-primary"),
            class_="bar",
        ),
        ui.tags.details(ui.tags.summary("What a listing leaves open"), options),
        ui.div(
            ui.div(ui.output_ui("decision"), role="status"),
            ui.output_ui("understood"),
            class_="pair",
        ),
    )


def server(input: Inputs, session: Session, current: Callable[[], Study | None]) -> None:
    reading, deciding = work.new_task(), work.new_task()
    asked = reactive.value[dict[str, Any] | None](None)

    offered: list[str] = []

    @reactive.effect
    def _offer() -> None:
        names = list(work.needed(current()).designs)
        if names == offered:  # a needless update could undo a choice that is still on its way
            return
        offered[:] = names
        with reactive.isolate():
            chosen = input.trial_design()
        ui.update_select(
            "trial_design", choices=names, selected=chosen if chosen in names else names[0]
        )

    @reactive.calc
    def question() -> dict[str, Any] | None:
        """The arguments of `recommend`, if all are there."""
        study = current()
        if study is None or not input.listing() or input.trial_design() not in study.designs:
            return None
        options = {
            name: input[name]() or None for name in ("date_order", "decimal", "sheet", "encoding")
        }
        switches = {name: input[name]() for name in ("days_not_flags", "close_cohort")}
        given = {
            "patients": work.uploaded(input.listing()),
            "as_of": input.as_of(),
            "design": input.trial_design(),
        }
        return {"study": study} | given | options | switches

    @reactive.effect
    def _read() -> None:
        arguments = work.needed(question())
        work.restart(reading, lambda: (_understood(arguments), None), _PAUSE)

    @render.ui
    def understood() -> TagChild:
        if current() is None:
            return ui.p("The study has errors; see the Design view.", class_="warning")
        return (
            work.shown(reading.result())
            if question()
            else ui.p("Upload a listing to see how it is understood.")
        )

    @reactive.effect
    @reactive.event(input.decide)
    def _decide() -> None:
        arguments = work.needed(question())
        asked.set(arguments)

        def job() -> tuple[Iterator[Block], Recommendation]:
            found = jt.recommend(**arguments)
            return meeting.summary_blocks(found, with_pathways=True), found

        work.restart(deciding, job)

    @render.ui
    def decision() -> TagChild:
        # A decision is never left standing beside inputs that have changed since.
        if question() is None or asked() != question():
            return ui.p("Check the patients, and press Decide.") if question() else None
        if deciding.status() == "running":
            return ui.p(ui.tags.progress(), "Deciding; a design's first decision compiles it.")
        outcome = deciding.result()
        page = None if outcome.error else ui.download_button("page", "Download the meeting page")
        return ui.div(ui.div(page, class_="bar plain"), work.shown(outcome))

    @render.download_button(filename="meeting.html")
    async def page() -> AsyncIterator[bytes]:
        found = deciding.result().value
        yield await work.file_written(lambda path: jt.write_report(found, path), "meeting.html")


def _understood(arguments: dict[str, Any]) -> Iterator[Block]:
    study, name = arguments["study"], arguments["design"]
    options = ListingOptions(**{key: arguments[key] for key in ListingOptions._fields})
    listing = read_listing(
        arguments["patients"], study, arguments["as_of"], options, study.designs[name].joint
    )
    return roster_blocks(Roster(study, name, listing))
