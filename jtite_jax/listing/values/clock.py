"""One clock for a listing and its as-of time. What a cell leaves open, the other cells settle."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, time, timedelta
from math import inf
from typing import Any, NamedTuple

from jtite_jax.errors import InputError
from jtite_jax.listing.cells.sheet import as_text
from jtite_jax.listing.values.dates import DATE_ORDERS, date_readings, period
from jtite_jax.listing.values.numbers import DECIMALS, readings

_EPOCH, _DAY = datetime(2000, 1, 1), timedelta(1)
_MAX_DAYS = 10**6
_LAST_YEAR = 2100
_PARTIAL_DATE = (
    r"(?i)(19|20)\d\d([-/]\d\d?)?-*|\d{4}---\d\d|(\d\d?|[a-z]{3,9})[-/ ]?(19|20)\d\d|"
    r".*\b(unk?|uk|xx)\b.*"
)
_ORDER_OPTION = "give --date-order dmy, mdy or ymd"
_DECIMAL_OPTION = "give --decimal point or --decimal comma"


class Clock(NamedTuple):
    """Every time is a number of days; a date counts them from a fixed day."""

    dated: bool
    whole_days: bool  # the as-of date has no time of day, so all of that day has happened
    conventions: tuple[str, ...]  # the date orders, or decimal marks, that the listing allows

    def days(self, text: str) -> float:
        by_convention = self._readings(text)
        values = {by_convention[name] for name in self.conventions if name in by_convention}
        if self.dated and is_missing_code(text):
            raise ValueError("is a code for a missing date; the designs need the day")
        if len(values) == 1:
            return values.pop()
        if values:
            options = " or ".join(map(self.show, sorted(values)))
            raise ValueError(
                f"could be {options}; {_ORDER_OPTION if self.dated else _DECIMAL_OPTION}"
            )
        if by_convention:
            convention = " or ".join(self.conventions)
            raise ValueError(f"does not follow the listing's convention ({convention})")
        if self.dated and re.fullmatch(_PARTIAL_DATE, text):
            raise ValueError("is only part of a date; the designs need the day")
        if self._replace(dated=not self.dated)._readings(text):
            here, there = ("a number", "a date") if self.dated else ("a date", "a number of days")
            serial = " (a date, shown as a number?)" if re.match(r"[24]\d{4}", text) else ""
            raise ValueError(
                f"is {here}{serial}, but --as-of is {there}; use dates throughout, or days"
            )
        raise ValueError("is not a date" if self.dated else "is not a number of days")

    def day(self, text: str) -> float | None:
        """None where the text is no time."""
        with suppress(ValueError):
            return self.days(text[:200])
        return None

    def span(self, text: str) -> tuple[float, float]:
        """The earliest and the latest day that a time may be, if it is partial or missing."""
        if (day := self.day(text)) is not None:
            return day, day
        if self.dated and (ends := period(text[:200])):
            return (ends[0] - _EPOCH) / _DAY, (ends[1] - _EPOCH) / _DAY
        return -inf, inf

    def show(self, days: float) -> str:
        if not self.dated:
            return f"day {days:.10g}"
        return (_EPOCH + days * _DAY).isoformat(" ", "minutes").removesuffix(" 00:00")

    def _readings(self, text: str) -> dict[str, float]:
        if not self.dated:
            numbers = readings(re.sub(r"(?i)^(day|d)\s*|\s*(days?|d)$", "", text))
            numbers = {mark: days for mark, days in numbers.items() if abs(days) < _MAX_DAYS}
            # No trial lasts 28,125 days, so that is 28.125.
            return {mark: days for mark, days in numbers.items() if abs(days) < 10_000} or numbers
        days = {order: (moment - _EPOCH) / _DAY for order, moment in date_readings(text).items()}
        return {order: value // 1 if self.whole_days else value for order, value in days.items()}


def is_missing_code(text: str) -> bool:
    """Castor writes an unknown date as 01-01-2998."""
    return any(moment.year > _LAST_YEAR for moment in date_readings(text[:200]).values())


def read_as_of(as_of: Any, date_order: str | None, decimal: str | None) -> tuple[Clock, float]:
    for name, value, known in (
        ("date order", date_order, DATE_ORDERS),
        ("decimal", decimal, DECIMALS),
    ):
        if value is not None and value not in known:
            raise InputError(f"the {name} must be one of {', '.join(known)}, not '{value}'")
    text = as_text(as_of)
    moments = date_readings(text).values()
    if moments:
        whole = all(moment.time() == time() for moment in moments)
        clock = Clock(True, whole, (date_order,) if date_order else DATE_ORDERS)
    else:
        clock = Clock(False, False, (decimal,) if decimal else tuple(DECIMALS))
    try:
        typed = clock if moments else Clock(False, False, ("comma" if "," in text else "point",))
        return clock, typed.days(text)
    except ValueError as error:
        cause = error if moments else "is neither a date (2026-03-02) nor a number of days"
        raise InputError(f"--as-of: '{text:.60}' {cause}") from None


def settle(
    clock: Clock, as_of: float, cells: list[str], hint: str | None, has_semicolons: bool
) -> Clock:
    """With only those conventions under which most cells can be read. `hint` is a header's date order."""
    read = [reading for text in set(cells) if (reading := clock._readings(text))]
    fits = {name: sum(name in reading for reading in read) for name in clock.conventions}
    left = [name for name in clock.conventions if fits[name] == max(fits.values())]

    def distance(order: str) -> float:
        ambiguous = (days for days in read if order in days and len(set(days.values())) > 1)
        return max((abs(days[order] - as_of) for days in ambiguous), default=0)

    if clock.dated and hint in left:
        left = [str(hint)]
    elif "ymd" in left[1:] and distance("ymd") > distance(left[0]):
        left.remove("ymd")  # 05/01/26 is not in 2005
    elif not has_semicolons and "point" in left and not any("," in text for text in cells):
        left = ["point"]  # only where commas are decimal marks can a point group thousands
    return clock._replace(conventions=tuple(left))


def guesses(given: Clock, settled: Clock, cells: Iterable[str]) -> list[str]:
    """What `settle` decided, shown on the first cell that could have been read otherwise."""
    for text in cells:
        if given.day(text) is None and (day := settled.day(text)) is not None:
            kind = "date order" if given.dated else "decimal mark"
            return [f"{kind} {settled.conventions[0]}, so '{text:.40}' is {settled.show(day)}"]
    return []
