"""A doubt is a cell or a column with a second plausible reading. A line in the study settles it."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypedDict, get_args

from jtite_jax.blocks import listed
from jtite_jax.study.listing import Assumptions, ListingSettings, as_line

Lines = dict[str, Any]  # of the study's [listing], by dotted key; a list adds to the study's


class Caution(TypedDict):
    code: str
    text: str


class Doubt(NamedTuple):
    text: str  # what the file has, and what was assumed
    as_read: Lines  # these confirm that
    instead: str = ""  # the second reading, in words
    second: Lines | None = None  # these ask for it
    changes: Mapping[str, Mapping[str, Any]] = {}  # or else these, to the patients' records
    is_a_guess: bool = False  # it is plausible only if most of the file can be read that way

    def settling(self, settings: ListingSettings) -> str:
        def spelt(lines: Lines) -> str:
            [(dotted, value)] = lines.items()
            table, _, key = f"listing.{dotted}".rpartition(".")
            return f"{as_line(key, _added(settings, key, value))} under [{table}]"

        confirming = f"To confirm what was assumed, write {spelt(self.as_read)} in the study"
        otherwise = f"; or else write {spelt(self.second)}" if self.second else ""
        return f"Correct the file if it is wrong or incomplete. {confirming}{otherwise}."


def slip(text: str, name: str, settings: ListingSettings) -> list[Doubt]:
    """A doubt that only a person can settle, unless the study says that one has."""
    return [] if name in (settings.checked or ()) else [Doubt(text, {"checked": [name]})]


def second_lines(doubts: list[Doubt]) -> Lines:
    lines = [pair for doubt in doubts for pair in (doubt.second or {}).items()]
    return dict(lines) | {
        "ignore": [title for key, own in lines if key == "ignore" for title in own]
    }


def _added(settings: ListingSettings, key: str, value: Any) -> Any:
    return [*(getattr(settings, key) or ()), *value] if isinstance(value, list) else value


def with_lines(settings: ListingSettings, lines: Lines) -> ListingSettings:
    for dotted, value in lines.items():
        key, _, inner = dotted.partition(".")
        if inner:
            table = getattr(settings, key) or Assumptions()
            freed = {field: None for field, title in table if key == "columns" and title == value}
            value = table.model_copy(update=freed | {inner: value})
        settings = settings.model_copy(update={key: _added(settings, key, value)})
    return settings


# By the keys of `listing.assume`: what the file has, the reading that is taken, and the second one.
_WORDS = {
    "empty_dlt_flag": (
        "The file says neither yes nor no to a DLT of {}",
        "they had none",
        "they are not assessed yet",
    ),
    "empty_event_flag": (
        "The file says neither yes nor no to whether these adverse events are DLTs: {}",
        "they are not",
        "they are DLTs",
    ),
    "empty_evaluable": (
        "Evaluability is empty for {}",
        "they are evaluable",
        "they are not evaluable",
    ),
    "empty_last_contact": (
        "The end of follow-up is empty for {}, and given for others",
        "they have been followed to the as-of time",
        "no follow-up is known",
    ),
    "empty_where": (
        "listing.where removes patients who have been dosed, for a cell that gives no answer: {}",
        "they do not count",
        "they count",
    ),
    "disagreeing_scans": (
        "Scans of one day disagree for {}",
        "the most favourable counts",
        "the least favourable counts",
    ),
    "imputed_dlt_date": (
        "The date of a DLT is imputed for {}",
        "it is right",
        "the DLT fell within the window",
    ),
    "missed_dose": (
        "The exposure in cycle 1 never shows the assigned dose for {}",
        "they are evaluable at that dose",
        "they are not evaluable",
    ),
    "dose_given": (
        "No assigned dose is listed, and a day of cycle 1 has more than the first row of exposure for {}",
        "the first row is the dose",
        "the highest daily total is the dose",
    ),
    "start": (
        "The start is not the day of the first dose for {}",
        "the listed start counts",
        "the first dose counts",
    ),
}


def _readings(key: str) -> tuple[str, ...]:
    return get_args(get_args(Assumptions.model_fields[key].annotation)[0])


class Assumed:
    """Takes the readings that the study asks for, and keeps the cases of which it says nothing."""

    def __init__(self, settings: ListingSettings) -> None:
        self._told, self._cases = settings.assume or Assumptions(), dict[str, list[str]]()

    def otherwise(self, key: str, case: str) -> bool:
        """Whether the second reading holds."""
        if (told := getattr(self._told, key)) is None:
            self._cases.setdefault(key, []).append(case)
        return bool(told == _readings(key)[1])

    def doubts(self) -> Iterator[Doubt]:
        for key, cases in self._cases.items():
            fact, taken, instead = _WORDS[key]
            first, second = ({f"assume.{key}": reading} for reading in _readings(key))
            names = listed(sorted(set(cases)))
            yield Doubt(
                f"{fact.format(names)}. It was assumed that {taken}.", first, instead, second
            )
