"""The Simulate view: operating characteristics beside those of the run before, and the document."""

from collections.abc import Callable, Iterator
from typing import Any

from htmltools import Tag, TagChild
from shiny import reactive, ui

import jtite_jax as jt
from jtite_jax.app import controls, downloads, runs
from jtite_jax.app.form import SWITCH
from jtite_jax.app.page import Marks, Page, attempt
from jtite_jax.app.runs import Question
from jtite_jax.app.work import Made, Outcome, Run
from jtite_jax.blocks import Block, Heading, Text
from jtite_jax.errors import InputError
from jtite_jax.report import simulation
from jtite_jax.report.overview import MOST_SCENARIOS
from jtite_jax.report.split import split_by_scenario, split_differences, split_tables
from jtite_jax.report.stages import stage_tables
from jtite_jax.results.results import Results
from jtite_jax.results.scoring import shared_scales
from jtite_jax.study.study import Study

_MOST_MAPS = 12  # scenarios; the report has more
_KINDS = ("design", "scenario")
_EVIDENCE = {"sweep": "sweep of sizes", "stress": "stress test"}


def layout() -> Tag:
    return ui.div(
        ui.output_ui("run_scope"),
        runs.buttons("run", "Simulate"),
        controls.marked("scope_notes"),
        runs.layout("run"),
        controls.bar(
            ui.output_ui("document_design", class_="field"),
            controls.download("document", "Download the Word document"),
            controls.download("report", "Download the report"),
        ),
        controls.marked("between_runs"),
        ui.div(
            ui.div(ui.h2("Latest run"), controls.result("run_result")),
            ui.div(ui.output_ui("previous_title"), controls.result("previous")),
            class_="pair",
        ),
    )


def server(page: Page, evidence: dict[str, Callable[[], Outcome]]) -> None:
    """`evidence` gives the sweep and the stress test, while they hold."""
    state, task, all_ticked = page.state, page.state.simulation, reactive.value(0)

    def ticks(kind: str) -> Tag:
        keys = {name: f"{kind}:{name}" for name in state.draft().names(kind)}
        boxes = (
            page.control(key, name, page.text(key, "true"), SWITCH) for name, key in keys.items()
        )
        return ui.tags.fieldset(
            ui.tags.legend(f"{kind.capitalize()}s"), ui.div(*boxes, class_="ticks")
        )

    def scope() -> TagChild:
        return ui.TagList(
            *map(ticks, _KINDS),
            controls.bar(
                page.box("trials", "Trials of each", runs.TRIALS),
                page.box("seed", "Seed", runs.SEED),
                page.select("sampler", "Sampler", runs.SAMPLERS),
                controls.button("tick_all", "Tick all scenarios", "true"),
                controls.button("tick_all", "Tick none", "false"),
            ),
        )

    def tick_all(text: str) -> None:
        for name in state.draft().sheets:
            state.choice(f"scenario:{name}").set(text)
        all_ticked.set(all_ticked() + 1)

    page.draw("run_scope", lambda: (*map(state.draft().names, _KINDS), all_ticked()), scope)
    page.on("tick_all", tick_all)
    current = runs.serve(page, "run", task, lambda: _question(page), _simulate)

    def previous() -> TagChild:
        return [ui.div(ui.HTML(run.html)) for run in task.outcomes()[1:]]

    def marks() -> Marks:
        notes = runs.scope_notes(page)
        shown = {"scope_notes": ("warning", notes)} if notes else {}
        if len(task.outcomes()) == 2:
            shown["between_runs"] = "warning", _between(*task.outcomes())
            now = attempt(lambda: _question(page))
            if reason := runs.why_outdated(task.outcomes()[1].question, now):
                shown["previous"] = "stale", reason
        return shown

    page.show("previous_title", lambda: ui.h2("Previous run") if task.outcomes()[1:] else None)
    page.show("previous", previous)
    page.mark(marks)
    _offer_files(page, current, evidence)


def _question(page: Page) -> Question:
    return runs.question(page, runs.ticked(page, "design"), {})


def _simulate(study: Study, asked: Question, progress: Run) -> Made:
    results = jt.simulate(study, *runs.scope(asked), progress=progress)
    return _blocks(results), results


def _blocks(results: Results) -> Iterator[Block]:
    run, study = results.run, results.study
    yield Text(
        f"Scenarios: {len(run['scenarios']):,} of the study's {len(study.scenarios):,}, with "
        f"{simulation.how_it_ran(results)}",
        "small",
    )
    yield from split_tables(results)
    yield from stage_tables(results)
    yield from split_differences(results)
    yield split_by_scenario(results, MOST_SCENARIOS)
    yield Heading("Selections and patients on the grid", 3)
    notes = [simulation.KEY]
    if len(run["scenarios"]) > _MOST_MAPS:
        notes.append(f"These are the first {_MOST_MAPS} scenarios; the report has more.")
    yield Text(" ".join(notes), "small")
    yield from simulation.dose_maps(results, _MOST_MAPS)


def _between(latest: Outcome, previous: Outcome) -> str:
    if latest.question == previous.question:
        return "The two runs below had the same study, trials, seed and sampler."
    text = (
        f"From the previous run to the latest: {runs.changes(previous.question, latest.question)}."
    )

    def scale(outcome: Outcome) -> dict[str, tuple[bytes, ...]]:
        scales = shared_scales(outcome.value.study, *runs.scope(outcome.question)[:2]).items()
        return {
            name: (s.good.tobytes(), s.acceptable.tobytes(), s.unsafe.tobytes())
            for name, s in scales
        }

    if scale(latest) != scale(previous):
        text += (
            "\nThey differ in their scenarios, or in which doses count as good, so their scores are "
            "not on one scale."
        )
    return text


def _offer_files(
    page: Page, current: Callable[[], Outcome], evidence: dict[str, Callable[[], Outcome]]
) -> None:
    def at_hand() -> dict[str, Outcome]:
        outcomes = {kind: attempt(source) for kind, source in evidence.items()}
        return {kind: run for kind, run in outcomes.items() if isinstance(run, Outcome)}

    def document() -> tuple[Results, str, dict[str, Any]]:
        results, name = current().value, page.design()
        if name not in results.run["designs"]:
            raise InputError(f"The run lacks the design {name}.")
        return results, name, {kind: run.value for kind, run in at_hand().items()}

    def document_version() -> tuple[Question, str, list[Question]]:
        return _question(page), page.design(), [run.question for run in at_hand().values()]

    def contents() -> str:
        has = [title for kind, title in _EVIDENCE.items() if kind in at_hand()]
        lacks = [title for title in _EVIDENCE.values() if title not in has]
        return f"With the {' and the '.join(has)}. " * bool(has) + (
            f"The Size view has no current {' or '.join(lacks)}, which leaves a marked gap."
        ) * bool(lacks)

    page.draw_design("document_design")
    downloads.offer(
        page,
        "document",
        "protocol.docx",
        document,
        lambda parts, path: jt.write_protocol(parts[0], path, parts[1], **parts[2]),
        slow=True,
        note=contents,
        version=document_version,
    )
    downloads.offer(
        page,
        "report",
        "report.html",
        lambda: current().value,
        jt.write_report,
        slow=True,
        version=lambda: _question(page),
    )
