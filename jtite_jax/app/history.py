"""The study's draft, with the steps that led to it and those that were undone."""

from typing import NamedTuple

from shiny import reactive

from jtite_jax.app.draft import Draft

MOST_STEPS = 100


class Step(NamedTuple):
    title: str  # fit to follow "Undo"
    draft: Draft  # what taking the step gives


class History:
    def __init__(self, draft: Draft) -> None:
        self.draft = reactive.value(draft)
        self.done = reactive.value[list[Step]]([])
        self.undone = reactive.value[list[Step]]([])
        self._box: str | None = None  # in which the last step is still being typed

    def change(self, draft: Draft, title: str, box: str | None = None) -> None:
        """Keystrokes in one `box` are one step."""
        if box is None or box != self._box:
            self.done.set([*self.done(), Step(title, self.draft())][-MOST_STEPS:])
        self._box = box
        self.undone.set([])
        self.draft.set(draft)

    def undo(self) -> None:
        self._move(self.done, self.undone)

    def redo(self) -> None:
        self._move(self.undone, self.done)

    def _move(self, source: reactive.Value[list[Step]], target: reactive.Value[list[Step]]) -> None:
        if not source():
            return
        *rest, step = source()
        source.set(rest)
        target.set([*target(), step._replace(draft=self.draft())])
        self._box = None
        self.draft.set(step.draft.redrawn())
