"""One open page of a browser: it takes the edits, and shows what holds now."""

from collections.abc import Callable, Iterable
from itertools import count
from typing import Any

from htmltools import Tag, TagAttrValue, TagChild
from shiny import Inputs, Outputs, Session, reactive, render, ui

from jtite_jax.app import controls
from jtite_jax.app.draft import cell_of
from jtite_jax.app.state import BrowserState
from jtite_jax.app.uploads import Delivery, Files
from jtite_jax.app.work import Task
from jtite_jax.errors import InputError
from jtite_jax.fields import dose_name
from jtite_jax.study.study import Study

Marks = dict[str, tuple[str, str]]  # by key: a kind that app.css knows, and a text
CHOICE = "choice:"


class Page:
    def __init__(
        self, input: Inputs, output: Outputs, session: Session, state: BrowserState
    ) -> None:
        self.input, self.output, self.session, self.state = input, output, session, state
        self._drawings: dict[str, str] = {}
        self._serial = count()
        self.checked = reactive.calc(lambda: state.draft().checked())
        self.on("edit", self._edit)

    def study(self) -> Study:
        if not isinstance(checked := self.checked(), Study):
            raise InputError("The study has errors, which the Design view shows.")
        return checked

    def _edit(self, edit: dict[str, Any]) -> None:
        key, text, draft = edit["key"], edit["text"], self.state.draft()
        if edit["drawing"] not in (None, *self._drawings.values()):
            return
        if key.startswith(CHOICE):
            self.state.choice(key.removeprefix(CHOICE)).set(text)
        elif cell := cell_of(key):
            name, (endpoint, row, column) = cell
            dose = dose_name((row + 1, column + 1))
            title = f"editing the {endpoint} at {dose} in scenario {name}"
            self.state.history.change(draft.with_cell(*cell, text), title, key)
        else:
            field = draft.fields[key]
            box = None if field.options else key
            self.state.history.change(draft.with_text(key, text), f"editing “{field.label}”", box)

    def on(self, action: str, act: Callable[[Any], Any]) -> None:
        """`act` gets the button's argument."""

        @reactive.effect
        @reactive.event(self.input[action])
        def _() -> None:
            act(self.input[action]())

    def show(self, name: str, content: Callable[[], TagChild]) -> None:
        # Also while hidden, or a view would come back with what it showed before.
        @self.output(id=name, suspend_when_hidden=False)
        @render.ui
        def _() -> TagChild:
            return content()

    def draw(self, name: str, shape: Callable[[], Any], content: Callable[[], TagChild]) -> None:
        """Controls, which are drawn again only when their `shape` changes, and not as they are typed in."""
        drawn = reactive.value[Any]()

        @reactive.effect(priority=1)
        def _() -> None:
            now = shape()
            with reactive.isolate():
                if not drawn.is_set() or drawn() != now:
                    drawn.set(now)

        def drawing() -> TagChild:
            drawn()
            self._drawings[name] = str(next(self._serial))
            with reactive.isolate():
                marked = ui.tags.script("jtite.refresh()")
                return ui.div(content(), marked, data_drawing=self._drawings[name])

        self.show(name, drawing)

    def mark(self, marks: Callable[[], Marks]) -> None:
        group = next(self._serial)

        @reactive.effect
        async def _() -> None:
            await self.session.send_custom_message("marks", {"group": group, "own": marks()})

    def text(self, key: str, default: str = "") -> str:
        text = self.state.choice(key)()
        return default if text is None else text

    def among(self, key: str, names: Iterable[str]) -> str:
        """The one that was chosen, or else the first."""
        known = list(names)
        return self.text(key) if self.text(key) in known else next(iter(known), "")

    def control(
        self,
        key: str,
        label: str,
        text: str,
        options: dict[str, str] | None = None,
        **more: TagAttrValue,
    ) -> Tag:
        """For a choice."""
        return controls.control(CHOICE + key, label, text, options, **more)

    def box(self, key: str, label: str, default: str = "", **more: TagAttrValue) -> Tag:
        return self.control(key, label, self.text(key, default), None, id=key, **more)

    def select(self, key: str, label: str, options: dict[str, str]) -> Tag:
        return self.control(key, label, self.among(key, options), options, id=key)

    def _design_options(self) -> dict[str, str]:
        """Among several, none is taken for the trial's until somebody says so."""
        names = {name: name for name in self.state.draft().opened["designs"]}
        return names if len(names) == 1 else {"": "choose one"} | names

    def design(self) -> str:
        """The trial's, for its size, its document and its meetings alike."""
        if name := self.among("trial_design", self._design_options()):
            return name
        raise InputError("Choose the trial's design.")

    def draw_design(self, name: str) -> None:
        def select() -> Tag:
            options = self._design_options()
            return self.control(
                "trial_design", "The trial's design", self.among("trial_design", options), options
            )

        self.draw(name, self._design_options, select)

    def receive(
        self, name: str, megabytes: tuple[int, int], take: Callable[[Files | str], Any]
    ) -> None:
        """Of each file, and of all. `take` hears at once that others are coming, or why not."""
        deliveries = self.state.deliveries

        @reactive.effect
        @reactive.event(self.input[f"{name}_chosen"])
        async def _chosen() -> None:
            deliveries.pop(name, None)
            choice = self.input[f"{name}_chosen"]()
            delivery = attempt(lambda: Delivery.of(choice["sizes"], megabytes))
            if isinstance(delivery, InputError):
                take(str(delivery))
                return
            deliveries[name] = delivery
            take("The upload has not arrived yet.")
            message = {"box": name, "serial": choice["serial"], "ticket": delivery.ticket}
            await self.session.send_custom_message("send_files", message)

        def ended(ticket: str) -> None:
            if name in deliveries and deliveries[name].ticket == ticket:
                files = attempt(deliveries.pop(name).files)
                take(str(files) if isinstance(files, InputError) else files)

        self.on(f"{name}_ended", ended)

    def show_progress(self, name: str, task: Task, preparing: str) -> None:
        def progress() -> TagChild:
            if not (run := task.running()):
                return None
            reactive.invalidate_later(0.3)
            text = preparing if run.has_begun else "Waiting for other work to end."
            text = f"{run.done:,} of {run.total:,} trials" if run.done else text
            return ui.p(ui.tags.progress(value=run.done or None, max=run.total or 1), text)

        self.show(name, progress)


def attempt(function: Callable[[], Any]) -> Any:
    """Its value, or the InputError that says why it has none."""
    try:
        return function()
    except InputError as error:
        return error
