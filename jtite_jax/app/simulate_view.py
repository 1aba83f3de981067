"""The Simulate view: operating characteristics, beside those of the run before."""

from collections.abc import AsyncIterator, Callable, Iterator
from threading import Event

from htmltools import Tag, TagChild
from shiny import Inputs, Session, reactive, render, req, ui

import jtite_jax as jt
from jtite_jax.app import work
from jtite_jax.blocks import Block, Heading, Text, listed
from jtite_jax.errors import InputError
from jtite_jax.report import simulation
from jtite_jax.results.results import Results
from jtite_jax.study.calibration import dotted
from jtite_jax.study.study import Study

_MOST_MAPS = 12  # scenarios; the report has them all


class Watch:
    """How far a run has come, and the way to end it."""

    def __init__(self) -> None:
        self.done, self.total, self.cancelled = 0, 0, Event()

    def __call__(self, done: int, total: int) -> None:
        self.done, self.total = done, total
        if self.cancelled.is_set():
            raise InputError("Cancelled.")


def layout() -> Tag:
    return ui.div(
        ui.div(
            ui.input_select("run_designs", "Designs", [], multiple=True, size="4"),
            ui.input_select("run_scenarios", "Scenarios", [], multiple=True, size="4"),
            ui.input_numeric("trials", "Trials of each", 1000, min=1, step=100),
            ui.input_numeric("seed", "Seed", 0, min=0),
            ui.input_action_button("run", "Simulate", class_="btn-primary"),
            ui.input_action_button("cancel", "Cancel"),
            class_="bar",
        ),
        ui.div(ui.output_ui("status"), role="status"),
        ui.output_ui("downloads"),
        ui.div(ui.output_ui("latest"), ui.output_ui("previous"), class_="pair"),
    )


def server(input: Inputs, session: Session, current: Callable[[], Study | None]) -> None:
    task, watch = work.new_task(), reactive.value(Watch())
    outcomes = reactive.value[list[work.Outcome]]([])  # the latest first
    offered: dict[str, list[str]] = {}

    @reactive.effect
    def _offer() -> None:
        study = work.needed(current())
        for select, names in (
            ("run_designs", list(study.designs)),
            ("run_scenarios", list(study.scenarios)),
        ):
            if offered.get(select) != names:
                offered[select] = names
                ui.update_select(select, choices=names, selected=names[:3])

    @reactive.effect
    @reactive.event(input.run)
    def _run() -> None:
        watch().cancelled.set()
        study, own = current(), Watch()
        asked = input.run_designs() or (), input.run_scenarios() or (), input.trials(), input.seed()
        watch.set(own)

        def job() -> tuple[Iterator[Block], Results]:
            if study is None:
                raise InputError("The study has errors; see the Design view.")
            results = jt.simulate(study, *asked, progress=own)
            return _blocks(results), results

        work.restart(task, job)

    @reactive.effect
    @reactive.event(input.cancel)
    def _cancel() -> None:
        watch().cancelled.set()
        task.cancel()

    def _end() -> None:
        with reactive.isolate():
            watch().cancelled.set()

    session.on_ended(_end)

    @reactive.effect
    def _keep() -> None:
        if task.status() == "success" and not task.result().error:
            with reactive.isolate():
                outcomes.set([task.result(), *outcomes()[:1]])

    @render.ui
    def status() -> TagChild:
        if task.status() == "running":
            reactive.invalidate_later(0.25)
            done, total = watch().done, watch().total
            text = (
                f"{done:,} of {total:,} trials"
                if done
                else "Preparing; a design's first run compiles it."
            )
            return ui.p(ui.tags.progress(value=done or None, max=total or 1), text)
        if task.status() == "cancelled":
            return ui.p("Cancelled.")
        return ui.div(ui.div(task.result().error), class_="error", role="alert")

    @render.ui
    def latest() -> TagChild:
        return ui.div(ui.h2("Latest run"), work.shown(req(outcomes())[0]))

    @render.ui
    def previous() -> TagChild:
        req(outcomes()[1:])
        now, before = (dotted(outcome.value.study.to_dict()) for outcome in outcomes())
        changes = [key for key in before | now if before.get(key) != now.get(key)]
        return ui.div(
            ui.h2("Previous run"),
            work.shown(outcomes()[1]),
            ui.p(f"Changed since: {listed(changes) or 'no setting of the study'}."),
        )

    @render.ui
    def downloads() -> TagChild:
        return ui.div(
            ui.download_button("report", "Download the report"),
            ui.input_select(
                "document_design", "Design of the document", req(outcomes())[0].value.run["designs"]
            ),
            ui.download_button("document", "Download the Word document"),
            class_="bar",
        )

    @render.download_button(filename="report.html")
    async def report() -> AsyncIterator[bytes]:
        results = outcomes()[0].value
        yield await work.file_written(lambda path: jt.write_report(results, path), "report.html")

    @render.download_button(filename="protocol.docx")
    async def document() -> AsyncIterator[bytes]:
        results, name = outcomes()[0].value, input.document_design()
        yield await work.file_written(
            lambda path: jt.write_protocol(results, path, name), "protocol.docx"
        )


def _blocks(results: Results) -> Iterator[Block]:
    yield from simulation.lead_blocks(results)
    yield from simulation.overview_tables(results)
    yield Heading("Selections and patients on the grid", 3)
    yield Text(simulation.KEY, "small")
    yield from simulation.dose_maps(results, _MOST_MAPS)
    yield Text(simulation.how_it_ran(results), "small")
