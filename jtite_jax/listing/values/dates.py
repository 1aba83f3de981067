"""Dates as people and programs spell them."""

import re
import unicodedata
from calendar import monthrange
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache

DATE_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (  # English, German, French, Spanish; any start of three letters or more will do
    "january januar janner janvier enero",
    "february februar fevrier febrero",
    "march marz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_TIME_OF_DAY = re.compile(
    r"(?:t|[\s:,]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*(?:z|utc|gmt|[-+][\d:]+)?$"
)
_PARTIAL_TIME = re.compile(r"(?<=\d{4}-\d\d-\d\d)t(?:(\d\d)|-)(?::(?:(\d\d)|-)(?::\d\d)?)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+")


@lru_cache(2**14)
def date_readings(text: str) -> dict[str, datetime]:
    """The moment under each order in which the text is a date; the same in all if it is plain."""
    text = unicodedata.normalize("NFKD", text).casefold()
    text = _WEEKDAY.sub("", "".join(c for c in text if not unicodedata.combining(c)))
    text = _PARTIAL_TIME.sub(_known_time, text)
    since_midnight = timedelta()
    if clock := _TIME_OF_DAY.search(text):
        hour, minute, second = (
            float((part or "0").replace(",", ".")) for part in clock.groups()[:3]
        )
        if hour > 23 or minute > 59 or second >= 61:
            return {}
        if clock[4]:
            hour = hour % 12 + (12 if clock[4] == "pm" else 0)
        since_midnight = timedelta(hours=hour, minutes=minute, seconds=second)
        text = text[: clock.start()]
    moments = {}
    for order, (year, month, day) in _parts(text).items():
        with suppress(ValueError, OverflowError):
            full_year = int(f"20{year}" if len(year) == 2 else year)
            if len(year) in (2, 4) and full_year >= 1900:
                moments[order] = datetime(full_year, int(month), int(day)) + since_midnight
    return moments


def _known_time(partial: re.Match[str]) -> str:
    """ISO 8601 as SDTM writes it: T10 lacks the minute, and T-:30 the hour."""
    hour, minute = partial.groups()
    return partial[0] if hour and minute else f"t{hour}:00" if hour else ""


def period(text: str) -> tuple[datetime, datetime] | None:
    """The first and last day of a date that gives only its month, or its year."""
    known = re.sub(r"(?i)^((unk?|uk|xx)\W*)+|(\W*(unk?|uk|xx)|-)+$", "", text)
    if re.fullmatch(r"(19|20)\d\d", known):
        return datetime(int(known), 1, 1), datetime(int(known), 12, 31)
    for completed in (f"{known}-01", f"01 {known}") if re.search(r"\d{4}", known) else ():
        if (first := date_readings(completed).get("dmy")) and first.day == 1:
            return first, first.replace(day=monthrange(first.year, first.month)[1])
    return None


def _parts(text: str) -> dict[str, tuple[str, str, str]]:
    """Year, month and day under each order."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b|[年月日]", " ", text)
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    parts = re.findall(r"\d+|[a-z]+", text)
    if len(parts) != 3 or not re.fullmatch(r"[\w\s./,\-\u2010-\u2015']+", text):
        return {}
    numbers = [part for part in parts if part.isdecimal()]
    if len(numbers) == 3 and len(parts[0]) <= 2:
        first, second, third = parts
        triples = (third, second, first), (third, first, second), (first, second, third)
        return dict(zip(DATE_ORDERS, triples, strict=True))
    if len(numbers) == 3:
        return dict.fromkeys(DATE_ORDERS, (parts[0], parts[1], parts[2]))
    word = next(part for part in parts if not part.isdecimal())
    months = [n for n, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    if len(numbers) != 2 or len(word) < 3 or len(months) != 1:
        return {}
    day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    return dict.fromkeys(DATE_ORDERS, (year, str(months[0]), day))
