"""What the app keeps for one browser. It outlasts a page, and ends with the server."""

import asyncio

from shiny import Session, reactive
from shiny.session import session_context

from jtite_jax.app.draft import Draft
from jtite_jax.app.history import History
from jtite_jax.app.uploads import Delivery, Files
from jtite_jax.app.work import Task

PATIENT_DATA_SECONDS = 60  # for which they wait for a page to come back
OPTION = "option:"  # begins the key of a choice that holds for one listing only


class BrowserState:
    def __init__(self, draft: Draft) -> None:
        with session_context(None):  # or Shiny would end them with the first page
            self.history = History(draft)
            self.preview, self.pathways, self.simulation = Task(), Task(), Task()
            self.sweep, self.stress = Task(), Task()
            # Patient data, which only memory holds. A text says why an upload is not here.
            self.listing = reactive.value[Files | str | None](None)
            self.record = reactive.value[Files | str | None](None)
            self.reading, self.deciding = Task(), Task()
            self.options_drawing = reactive.value(object())  # a new one draws them again
        self._meeting_date = ""
        self._choices: dict[str, reactive.Value[str | None]] = {}
        self.deliveries: dict[str, Delivery] = {}  # those on their way, by their box
        self.page: Session | None = None
        self._forgetting: asyncio.TimerHandle | None = None

    def draft(self) -> Draft:
        """It changes only through `history`, so that every change can be undone."""
        return self.history.draft()

    def choice(self, key: str) -> reactive.Value[str | None]:
        """The text of a control that is no part of the study; None until it is touched."""
        if key not in self._choices:
            with session_context(None):
                self._choices[key] = reactive.value[str | None](None)
        return self._choices[key]

    def open_in(self, page: Session) -> None:
        if self._forgetting:
            self._forgetting.cancel()
        self.page = page
        page.on_ended(lambda: self._closed(page))

    def _closed(self, page: Session) -> None:
        if self.page is page:
            self.page, loop = None, asyncio.get_running_loop()
            self._forgetting = loop.call_later(PATIENT_DATA_SECONDS, self.forget_patients)

    def take_listing(self, files: Files | str | None) -> None:
        with reactive.isolate():
            if isinstance(self.listing(), dict):
                self._clear_choices(OPTION)
        self.listing.set(files)

    def meet_on(self, date: str) -> None:
        """That a short cohort is complete is said of one day."""
        if date != self._meeting_date:
            self._meeting_date = date
            self._clear_choices(f"{OPTION}close_cohort")

    def _clear_choices(self, prefix: str) -> None:
        with reactive.isolate():
            for key, choice in self._choices.items():
                if key.startswith(prefix) and choice() is not None:
                    choice.set(None)
                    self.options_drawing.set(object())

    def forget_record(self) -> None:
        self.deliveries.pop("record_file", None)
        self.record.set(None)

    def forget_patients(self) -> None:
        self.deliveries.pop("listing_files", None)
        self.take_listing(None)
        self.forget_record()
        self.reading.clear()
        self.deciding.clear()
