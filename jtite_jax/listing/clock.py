"""One clock for a listing and its as-of time. What a cell leaves open, the other cells settle."""

import re
from collections.abc import Iterable, Mapping
from datetime import datetime, time, timedelta
from typing import Any, NamedTuple

from jtite_jax.errors import InputError
from jtite_jax.listing.dates import DATE_ORDERS, date_readings
from jtite_jax.listing.numbers import DECIMALS, readings
from jtite_jax.listing.sheets import as_text

_EPOCH, _DAY = datetime(2000, 1, 1), timedelta(1)
_MAX_DAYS = 10**6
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
        found = self._readings(text)
        values = {found[name] for name in self.conventions if name in found}
        if len(values) == 1:
            return values.pop()
        if values:
            options = " or ".join(map(self.show, sorted(values)))
            raise ValueError(
                f"could be {options}; {_ORDER_OPTION if self.dated else _DECIMAL_OPTION}"
            )
        if found:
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

    def show(self, days: float) -> str:
        if not self.dated:
            return f"day {days:.10g}"
        return (_EPOCH + days * _DAY).isoformat(" ", "minutes").removesuffix(" 00:00")

    def _readings(self, text: str) -> dict[str, float]:
        if not self.dated:
            found = readings(re.sub(r"(?i)^(day|d)\s*|\s*(days?|d)$", "", text))
            found = {mark: days for mark, days in found.items() if abs(days) < _MAX_DAYS}
            # No trial lasts 28,125 days, so that is 28.125.
            likely = {mark: days for mark, days in found.items() if abs(days) < 10_000}
            return likely or found
        days = {order: (moment - _EPOCH) / _DAY for order, moment in date_readings(text).items()}
        return {order: value // 1 if self.whole_days else value for order, value in days.items()}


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


def settle(clock: Clock, as_of: float, cells: Iterable[str], titles: str, delimiter: str) -> Clock:
    """The clock with only those conventions under which most of the cells can be read."""
    found = [reading for text in set(cells) if (reading := clock._readings(text))]
    fits = {name: sum(name in reading for reading in found) for name in clock.conventions}
    left = [name for name in clock.conventions if fits[name] == max(fits.values())]
    if clock.dated:
        hinted = re.search(r"(?i)(?:(dd?\W?mm)|mm\W?dd)\W?yy", titles)
        hint = hinted and ("dmy" if hinted[1] else "mdy")
        if hint in left:
            left = [str(hint)]
        elif "ymd" in left[1:] and _distance(found, "ymd", as_of) > _distance(
            found, left[0], as_of
        ):
            left.remove("ymd")  # 05/01/26 is not in 2005
    elif delimiter != ";" and "point" in left and not any("," in text for text in cells):
        left = ["point"]  # only where commas are decimal marks can a point group thousands
    return clock._replace(conventions=tuple(left))


def guesses(given: Clock, settled: Clock, cells: Iterable[str]) -> list[str]:
    """What `settle` decided, shown on the first cell that could have been read otherwise."""
    for text in cells:
        found = given._readings(text)
        before, after = (
            {found[n] for n in own.conventions if n in found} for own in (given, settled)
        )
        if len(before) > 1 and len(after) == 1:
            convention = (
                f"{'date order' if given.dated else 'decimal mark'} {settled.conventions[0]}"
            )
            return [f"{convention}, so '{text:.40}' is {settled.show(settled.days(text))}"]
    return []


def _distance(found: list[dict[str, float]], order: str, as_of: float) -> float:
    def own(reading: Mapping[str, float]) -> bool:
        return order in reading and len(set(reading.values())) > 1

    return max((abs(reading[order] - as_of) for reading in found if own(reading)), default=0)
