"""The proposed lines that join a database's tables, for somebody to complete, check and accept."""

import hashlib
from collections.abc import Callable
from typing import Any

from htmltools import TagChild
from shiny import reactive, ui

from jtite_jax.app import controls, form
from jtite_jax.app.draft import Draft
from jtite_jax.app.page import CHOICE, Marks, Page, attempt
from jtite_jax.errors import InputError
from jtite_jax.listing.mapping.proposal import has_gaps
from jtite_jax.study.study import Study

_INCOMPLETE = (
    "Some lines could not be guessed. Fill in each one that has “= ?” and take away its #, or "
    "delete it if it does not apply."
)


def _key(proposal: str) -> str:
    """Of its box, so that edits stay with the proposal that they were made in."""
    return f"proposal:{hashlib.sha256(proposal.encode()).hexdigest()}"


def server(page: Page, proposed: Callable[[], str | None]) -> None:
    """What is `proposed` is the study's whole [listing] table."""

    def joined(proposal: str) -> Draft:
        text = page.text(_key(proposal), proposal)
        if has_gaps(text):
            raise InputError(_INCOMPLETE)
        try:
            draft = page.state.draft().with_listing(text)
        except (ValueError, RecursionError) as error:
            raise InputError(str(error)) from None
        if not isinstance(checked := draft.checked(), Study):
            raise InputError("\n".join(checked.values()))
        return draft

    @reactive.calc
    def if_accepted() -> Draft | InputError | None:
        proposal = proposed()
        return attempt(lambda: joined(proposal)) if proposal else None

    def editor() -> TagChild:
        if not (proposal := proposed()):
            return None
        text = page.text(_key(proposal), proposal)
        rows = min(text.count("\n") + 2, 30)
        label = "I have checked these lines: add them to the study"
        return ui.TagList(
            page.control(_key(proposal), form.LISTING_BOX, text, rows=rows, id="proposed_lines"),
            controls.bar(
                controls.marked("take_proposal", controls.button("take_proposal", label)),
                plain=True,
            ),
        )

    def accept(_: Any) -> None:
        if isinstance(draft := if_accepted(), Draft):
            page.state.history.change(draft.redrawn(), "adding the lines that join the tables")

    def marks() -> Marks:
        proposal, refusal = proposed(), if_accepted()
        if proposal and isinstance(refusal, InputError):
            return {
                CHOICE + _key(proposal): ("error", str(refusal)),
                "take_proposal": ("withdrawn", ""),
            }
        return {}

    page.draw("proposal", proposed, editor)
    page.on("take_proposal", accept)
    page.mark(marks)
