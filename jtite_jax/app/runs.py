"""Simulations, sweeps and stress tests: what each was asked, and how that differs from now."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from htmltools import Tag
from shiny import reactive, ui

from jtite_jax.app import controls, form
from jtite_jax.app.page import Marks, Page, attempt
from jtite_jax.app.work import Made, Outcome, Run, Task
from jtite_jax.blocks import listed
from jtite_jax.errors import InputError
from jtite_jax.fields import dose_name
from jtite_jax.report.design import NO_ACCRUAL
from jtite_jax.study.differences import Settings, differences, is_within, simulated_settings
from jtite_jax.study.labels import SAFEGUARD_LABELS, label
from jtite_jax.study.study import Study

TRIALS, SEED = "1000", "0"
SAMPLERS = {"importance": "importance (fast)", "nuts": "nuts (slow)"}
_MOST_CHANGES = 12


class Question(NamedTuple):
    designs: list[str]
    scenarios: list[str]
    asked: dict[str, Any]  # by their labels
    settings: Settings


def ticked(page: Page, kind: str) -> list[str]:
    """All of the study's designs or scenarios, but for those that were taken out."""
    names = page.state.draft().names(kind)
    return [name for name in names if page.text(f"{kind}:{name}") != "false"]


def question(page: Page, designs: list[str], asked: dict[str, Any], varied: str = "") -> Question:
    study, scenarios = page.study(), ticked(page, "scenario")
    if not designs or not scenarios:
        kind = "scenario" if designs else "design"
        where = (
            "Tick one in the Simulate view"
            if getattr(study, f"{kind}s")
            else "Add one in the Design view"
        )
        raise InputError(f"There is no {kind} to run. {where}.")
    settings = simulated_settings(study, designs, scenarios)
    settings["listing.late_days"] = study.listing.late_days  # the document states it
    settings.pop(varied, None)
    shared = {
        "Trials": form.number(page.text("trials", TRIALS)),
        "Seed": form.number(page.text("seed", SEED)),
        "Sampler": page.among("sampler", SAMPLERS),
    }
    return Question(designs, scenarios, shared | asked, settings)


def scope(asked: Question) -> tuple[Any, ...]:
    """The arguments that follow the study."""
    shared = (asked.asked[label] for label in ("Trials", "Seed", "Sampler"))
    return asked.designs, asked.scenarios, *shared


def changes(before: Question, after: Question) -> str:
    """In plain words."""
    return listed(list(_changes(before, after)), _MOST_CHANGES, "; ") or "the order of things"


def why_outdated(asked: Question, now: Question | InputError) -> str:
    """Nothing, if a run of what was `asked` still holds."""
    if isinstance(now, InputError):
        return f"Out of date. {now}"
    return "" if asked == now else f"Out of date. Changed since: {changes(asked, now)}."


def _changes(before: Question, after: Question) -> Iterator[str]:
    apart = []
    for kind in ("designs", "scenarios"):
        old, new = getattr(before, kind), getattr(after, kind)
        for verb, names in (("added", set(new) - set(old)), ("left out", set(old) - set(new))):
            apart += [f"{kind}.{name}" for name in names]
            if names:
                yield f"{kind} {verb}: {listed(sorted(names))}"
    for name, (old, new) in differences(before.asked, after.asked).items():
        yield f"{name}: {_spelt(old)} → {_spelt(new)}"
    for key, (old, new) in differences(before.settings, after.settings).items():
        if not is_within(key, apart):
            values = f"{_spelt(old, key)} → {_spelt(new, key)}"
            is_long = key.startswith("scenarios.") or len(values) > 160
            yield f"{label(key)}: {'changed' if is_long else values}"


def _spelt(value: Any, key: str = "") -> str:
    if value is None or value == []:
        return "not set" if value is None else "none"
    if key in ("grid.start", "grid.barred", "optimisation.doses") and np.ndim(value):
        return " ".join(map(dose_name, [value] if key == "grid.start" else value))
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, list):
        return ", ".join(map(_spelt, value))
    if isinstance(value, str):
        return (SAFEGUARD_LABELS | form.OPTIONS).get(value, value)
    return form.shown(value)


def scope_notes(page: Page) -> str:
    """What a run would leave out or take for granted."""
    draft, kept = page.state.draft(), ticked(page, "scenario")
    notes = []
    if left_out := [name for name in draft.sheets if name not in kept]:
        notes.append(
            f"Scenarios that are not ticked in the Simulate view, and so left out: {listed(left_out)}."
        )
    if carried := [name for name in draft.carried if name in kept]:
        notes.append(
            f"Rates that were carried over to new doses are still to be checked in: {listed(carried)}."
        )
    if isinstance(study := page.checked(), Study) and not study.accrual.staggered:
        notes.append(NO_ACCRUAL)
    return "\n".join(notes)


def buttons(name: str, label: str) -> Tag:
    start = controls.button(name, label, primary=True)
    return controls.bar(start, controls.button(f"{name}_cancel", "Cancel"), plain=True)


def layout(name: str) -> ui.TagList:
    return ui.TagList(
        ui.output_ui(f"{name}_progress", role="status"), controls.marked(f"{name}_status")
    )


def serve(
    page: Page,
    name: str,
    task: Task,
    ask: Callable[[], Question],
    job: Callable[[Study, Question, Run], Made],
) -> Callable[[], Outcome]:
    """The buttons `name` and `name`_cancel. Returns the latest outcome, which raises unless it holds."""
    now = reactive.calc(lambda: attempt(ask))
    said = reactive.value[tuple[Any, str]]((None, ""))  # holds until the question changes

    def start(_: Any) -> None:
        if isinstance(asked := now(), InputError):
            said.set((asked, str(asked)))
        else:
            said.set((None, ""))
            task.start(asked, partial(job, page.study(), asked))

    def cancel(_: Any) -> None:
        if task.running():
            said.set((now(), "Cancelled."))
            task.cancel()

    def marks() -> Marks:
        shown: Marks = {}
        if (failure := task.failure()) and failure.question == now():
            shown[f"{name}_status"] = "error", failure.error
        elif (run := task.running()) and run.question != now():
            shown[f"{name}_status"] = (
                "warning",
                "This run began before your last change, and lacks it.",
            )
        if said()[0] == now():
            shown[f"{name}_status"] = "error", said()[1]
        if task.latest and (reason := why_outdated(task.latest.question, now())):
            shown[f"{name}_result"] = "stale", reason
        return shown

    def current() -> Outcome:
        if not (latest := task.latest):
            raise InputError("Nothing has been run yet.")
        if why_outdated(latest.question, now()):
            raise InputError("The run is out of date.")
        return latest

    page.on(name, start)
    page.on(f"{name}_cancel", cancel)
    page.show_progress(f"{name}_progress", task, "Preparing; a design's first run compiles it.")
    page.show(f"{name}_result", task.shown)
    page.mark(marks)
    return current
