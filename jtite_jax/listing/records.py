"""A listing's rows as patients: all of their faults are reported at once, each with its row."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeVar

from jtite_jax.errors import printable
from jtite_jax.listing import events, words
from jtite_jax.listing.clock import Clock
from jtite_jax.listing.columns import ONE_ROW_EACH, TIMES, Layout, names_levels
from jtite_jax.listing.numbers import dose_level, given_level
from jtite_jax.listing.sheets import UNCALCULATED, Row
from jtite_jax.study.study import Study

BACKFILL_LABEL = "backfill"
EVENTS = ("dlt", "activity")
ZERO_OPTIONS = (
    "set listing.zero_is_none = true in the study if 0 means none, or give --days-not-flags "
    "if it is a day"
)
Value = TypeVar("Value")


class ListingOptions(NamedTuple):
    """Each settles something that a file can leave open."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    days_not_flags: bool = False


class Record(NamedTuple):
    """Times are days on the listing's clock, or None."""

    patient: str
    dose: tuple[int, int]
    start: float
    dlt: float | None
    activity: float | None
    last_seen: float | None
    cohort: str | None
    last_contact: float | None  # or where the DLT's time was censored
    activity_censored: float | None
    evaluable: bool


def _cohort_label(text: str) -> str:
    """1, 01 and 1.0 are one cohort."""
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", text.casefold())


def _yes_or_no(text: str) -> bool:
    if (answer := words.flag(text)) is None:
        raise ValueError("is neither yes (Y, 1) nor no (N, 0)")
    return answer


class Reader:
    def __init__(
        self, layout: Layout, rows: list[Row], study: Study, clock: Clock, options: ListingOptions
    ) -> None:
        self.layout, self.study, self.clock, self.options = layout, study, clock, options
        self.problems: list[str] = []
        self.zero_days: list[str] = []  # patients whose event at 0 was counted, and may mean none
        self.assessed: list[str] = []  # patients whose time of response was only an assessment
        self.place = ""
        self.first_row: dict[str, int] = {}
        self.has_cohorts = any(self._text(row, "cohort") for row in rows)
        self.levels = [
            f
            for f in layout.columns
            if re.fullmatch(r"(dose|level)\d", f) and self._holds_levels(rows, f)
        ]
        self.flagged = [event for event in EVENTS if self._holds_flags(rows, event)]
        self.has_gaps = {event: not all(self._text(row, event) for row in rows) for event in EVENTS}
        self._check_swapped_dates(rows)

    def record(self, row: Row) -> Record | None:
        """None if the row has a fault."""
        known = len(self.problems)
        name = printable(unicodedata.normalize("NFC", row.text(self.layout.columns["patient"], ())))
        self.place = f"row {row.number}" + f" ({name:.40})" * bool(name)
        lacking = [
            self.layout.title(f)
            for f, n in self.layout.columns.items()
            if row.text(n) == UNCALCULATED
        ]
        if lacking:
            self._fault(
                f"'{lacking[0]}' is a formula without a stored value; recalculate the "
                "workbook in a spreadsheet, and save it"
            )
            return None
        if not name or len(name) > 100:
            self._fault("patient must be a name or number of 1 to 100 characters")
        elif (first := self.first_row.setdefault(name.casefold(), row.number)) != row.number:
            self._fault(f"the patient is repeated from row {first}; {ONE_ROW_EACH}")
            return None
        if self.layout.sheet.delimiter and any(row.cells[len(self.layout.header.cells) :]):
            self._fault("has more cells than the header; quote any cell that holds the delimiter")
        first_level, second_level = self._level(row, 1), self._level(row, 2)
        times = {"start": self._read(row, "start", self._days, needed=True)}
        for event in EVENTS:
            times[event], times[f"{event}_censored"] = self._event(row, event, name)
        times |= {
            field: self._read(row, field, self._days) for field in ("last_seen", "last_contact")
        }
        self._check_order(times)
        cohort = self._read(row, "cohort", _cohort_label, needed=self.has_cohorts)
        evaluable = self._read(row, "evaluable", _yes_or_no) is not False
        start = times["start"]
        if len(self.problems) > known or start is None or not (first_level and second_level):
            return None
        contacts = [
            day for field in ("last_contact", "dlt_censored") if (day := times[field]) is not None
        ]
        return Record(
            patient=name,
            dose=(first_level, second_level),
            start=start,
            dlt=times["dlt"],
            activity=times["activity"],
            last_seen=times["last_seen"],
            cohort=cohort,
            last_contact=min(contacts, default=None),
            activity_censored=times["activity_censored"],
            evaluable=evaluable,
        )

    def _fault(self, cause: str) -> None:
        self.problems.append(f"{self.place}: {cause}")

    def _text(self, row: Row, field: str) -> str:
        text = row.text(self.layout.columns.get(field))
        says_none = words.worded_flag(text) is False or (
            self.study.listing.zero_is_none and words.flag(text) is False
        )
        return "" if says_none and field in TIMES[1:] else text

    def _read(
        self, row: Row, field: str, parse: Callable[[str], Value], needed: bool = False
    ) -> Value | None:
        text = self._text(row, field)
        try:
            if text and field not in self.flagged:
                return parse(text[:200])
            if needed:
                self._fault(f"{field} has no value")
        except ValueError as error:
            self._fault(f"{field} '{text:.60}' {error}")
        return None

    def _days(self, text: str) -> float:
        if words.worded_flag(text):
            raise ValueError("is a flag where a time belongs; give when it happened")
        return self.clock.days(text)

    def _parse_dose(self, field: str, as_level: bool) -> Callable[[str], int]:
        agent = getattr(self.study.grid, f"agent{field[-1]}")
        return lambda text: (
            given_level(text, agent) if as_level else dose_level(text, agent, self.options.decimal)
        )

    def _level(self, row: Row, agent: int) -> int | None:
        level, beside = (
            self._read(
                row, field, self._parse_dose(field, field in self.levels), field.startswith("dose")
            )
            for field in (f"dose{agent}", f"level{agent}")
        )
        if level and beside and level != beside:
            titles = [self.layout.title(f"{field}{agent}") for field in ("dose", "level")]
            self._fault(
                f"'{titles[0]}' is level {level}, but '{titles[1]}' is {beside}: they contradict each other"
            )
        return level

    def _holds_levels(self, rows: list[Row], field: str) -> bool:
        if self.study.listing.doses and field.startswith("dose"):
            return self.study.listing.doses == "levels"

        def all_read(as_level: bool) -> bool:
            with suppress(ValueError):
                return all(
                    self._parse_dose(field, as_level)(text)
                    for row in rows
                    if (text := self._text(row, field))
                )
            return False

        # Some say "dose level" of an amount; cells that can only be amounts settle that.
        return names_levels(self.layout.title(field), self.study.grid) and (
            all_read(True) or not all_read(False)
        )

    def _event(self, row: Row, event: str, name: str) -> tuple[float | None, float | None]:
        """Its time, and the time at which it was censored."""
        when = self._text(row, event)
        try:
            said = events.statements(self.layout, row, event, self.study.listing)
            denied = bool(said) and not any(
                one.happened or one.field.endswith("censored") for one in said
            )
            if denied and words.flag(when) is False:  # a 0 that stands for none
                return None, None
            happened = events.happened(self.layout, said, event, when)
        except ValueError as error:
            self._fault(str(error))
            return None, None
        day = self._read(row, event, self._days)
        if day == 0 and not (self.clock.dated or said or self.options.days_not_flags):
            if not self.has_gaps[event]:
                self._fault(f"{event} is 0, which may mean none; {ZERO_OPTIONS}")
                return None, None
            self.zero_days.append(name)
        if happened:
            return day, None
        if when and any(one.field == "response" for one in said):
            self.assessed.append(name)
        return None, day if any(one.field.endswith("_censored") for one in said) else None

    def _check_order(self, times: dict[str, float | None]) -> None:
        start, left = times["start"], times["last_seen"]
        for field, day in times.items():
            if day is not None and start is not None and day < start:
                hint = f"; {ZERO_OPTIONS}" * (day == 0 and not self.clock.dated)
                self._fault(
                    f"{field} ({self.clock.show(day)}) is before the start ({self.clock.show(start)}){hint}"
                )
            elif day is not None and left is not None and day > left and field in EVENTS:
                self._fault(
                    f"{field} ({self.clock.show(day)}) is after last_seen; correct one of them"
                )

    def _holds_flags(self, rows: list[Row], field: str) -> bool:
        texts = {row.number: text for row in rows if (text := self._text(row, field))}
        if not texts or not all(re.fullmatch(r"[01]([.,]0+)?", text) for text in texts.values()):
            return False
        explained = self.layout.columns.keys() & {f"{field}_flag", f"{field}_censored"}
        if explained or (self.options.days_not_flags and not self.clock.dated):
            return False
        self.problems.append(
            f"row {min(texts)}: column {field} holds only 0 and 1, like a flag, where a time "
            "belongs; give when each event happened and leave the rest empty"
            + ", or give --days-not-flags if these are days"
            * (not self.clock.dated)
        )
        return True

    def _check_swapped_dates(self, rows: list[Row]) -> None:
        """Excel in another locale turns 03/04 into the wrong date, and leaves 23/04 as text."""
        cells = [(row.number, self._text(row, field)) for row in rows for field in TIMES]
        typed = [(n, m) for n, text in cells if (m := re.match(r"\d{4}-(\d\d)-(\d\d)", text))]
        left = [m for _, text in cells if (m := re.match(r"(\d\d?)[/.-](\d\d?)[/.-]\d{4}", text))]
        swappable = (
            [n for n, m in typed if m[1] != m[2]] if all(int(m[2]) <= 12 for _, m in typed) else []
        )
        stuck = left and all(max(int(m[1]), int(m[2])) > 12 for m in left)
        if self.layout.sheet.name and swappable and stuck:
            self.problems.append(
                f"row {swappable[0]}: dates up to the 12th are date cells and later ones are text, "
                "so the spreadsheet may have swapped days and months; retype them as 2026-01-31"
            )
