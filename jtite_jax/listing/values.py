"""Step 4: each used cell as a typed value. What a cell leaves open, its column settles."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from jtite_jax.listing import arms, responses, words
from jtite_jax.listing.clock import Clock
from jtite_jax.listing.columns import EVENTS, ONE_ROW_EACH, TIMES, Layout, names_levels
from jtite_jax.listing.numbers import dose_level, given_level, split_schedule
from jtite_jax.listing.rows import Problem, name_in, overflows
from jtite_jax.listing.sheets import UNCALCULATED, Row, Sheet
from jtite_jax.patients.cohorts import BACKFILL_LABEL
from jtite_jax.study.grid import Grid
from jtite_jax.study.study import Study

# The columns that may stand beside an event's time, and say whether it is one.
BESIDE = {
    "dlt": ("dlt_flag", "dlt_censored"),
    "activity": ("activity_flag", "activity_censored", "response"),
}
IS_UNCALCULATED = (
    "is a formula without a stored value; recalculate the workbook in a spreadsheet, and save it"
)
OVERFLOWS = "has more cells than the header; quote any cell that holds the delimiter"


class ListingOptions(NamedTuple):
    """Each settles something that a file can leave open."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    days_not_flags: bool = False


class Schedule(NamedTuple):
    """As one row gives it for one agent's amount."""

    agent: int  # from 0
    level: int
    schedule: str
    row: int
    patient: str


class TypedRow(NamedTuple):
    """By field, without the empty cells."""

    number: int
    patient: str
    texts: dict[str, str]
    values: dict[str, Any]  # days, levels, a label; beside a time, whether the event happened


class Values(NamedTuple):
    rows: list[TypedRow]  # those without a problem
    levels: list[str]  # the fields that were read as levels
    problems: list[Problem]


def read_values(
    layout: Layout, rows: list[Row], study: Study, clock: Clock, options: ListingOptions
) -> Values:
    texts = {row.number: _texts(layout, row, study) for row in rows}
    doses = [field for field in layout.columns if re.fullmatch(r"(dose|level)\d", field)]
    levels = [field for field in doses if _holds_levels(layout, field, texts, study, options)]
    times = ((number, own.get(field, "")) for number, own in texts.items() for field in TIMES)
    problems = swapped_dates(layout.sheet, list(times))
    parsers = _parsers(study, clock, options) | {
        field: _dose_parser(field, field in levels, study, options) for field in doses
    }
    for event in EVENTS:
        if problem := _flags_for_times(layout, event, texts, clock, options):
            problems.append(problem)
            del parsers[event]
    varied = [f"dose{n}" for n, agent in enumerate(study.grid.pair, 1) if len(agent.doses) > 1]
    needed = [field for field in (*varied, "arm", "start") if field in layout.columns]
    if any("cohort" in own for own in texts.values()):
        needed.append("cohort")

    typed: list[TypedRow] = []
    first_rows: dict[str, int] = {}
    for row in rows:
        name = name_in(row, layout.columns["patient"])
        own, values = texts[row.number], dict[str, Any]()
        causes = _row_faults(layout, row, name, first_rows.setdefault(name.casefold(), row.number))
        if not causes:
            causes = [f"{field} has no value" for field in needed if field not in own]
            for field in (field for field in own if field in parsers):
                try:
                    values[field] = parsers[field](own[field][:200])
                except ValueError as error:
                    causes.append(f"{field} '{own[field]:.60}' {error}")
        problems += (Problem(row.number, name, cause) for cause in causes)
        if not causes:
            # An agent with one dose needs no column; an exposure table fills in the others later.
            values = dict(zip(("dose1", "dose2"), values.pop("arm", (1, 1)), strict=True)) | values
            typed.append(TypedRow(row.number, name, own, values))
    problems += schedule_problems(_schedules(typed, study), study.grid)
    return Values(rows=typed, levels=levels, problems=problems)


def events_in(layout: Layout, row: Row, study: Study) -> list[str]:
    """Those that the row may hold, even if it cannot be read."""
    texts, found = _texts(layout, row, study), []
    for event in EVENTS:
        said = [words.flag(texts[f"{event}_flag"]) is not False] if f"{event}_flag" in texts else []
        if censored := texts.get(f"{event}_censored"):
            said.append(words.flag(censored) is False)
        if event == "activity" and "response" in texts:
            said.append(_responds(texts["response"], study))
        if any(said) or (not said and event in texts and words.flag(texts[event]) is not False):
            found.append(event)
    return found


def _schedules(rows: list[TypedRow], study: Study) -> Iterator[Schedule]:
    for row in rows:
        amounts = {n: row.texts.get(f"dose{n + 1}", "") for n in range(2)}
        if "arm" in row.texts and not arms.told_dose(row.texts["arm"][:200], study):
            amounts = arms.spelt_doses(row.texts["arm"][:200], study.grid)
        for n, text in amounts.items():
            yield Schedule(
                n,
                row.values[f"dose{n + 1}"],
                split_schedule(text[:200])[1],
                row.number,
                row.patient,
            )


def schedule_problems(given: Iterable[Schedule], grid: Grid) -> Iterator[Problem]:
    """A dose of the grid is one amount on one schedule."""
    firsts: dict[tuple[int, int], Schedule] = {}
    for own in (own for own in given if own.schedule):
        if (first := firsts.setdefault(own[:2], own)).schedule != own.schedule:
            agent = grid.pair[own.agent]
            amount = f"{agent.name} {agent.doses[own.level - 1]:g} {agent.unit}".strip()
            cause = (
                f"{amount} has two schedules: '{own.schedule:.40}' here, and '{first.schedule:.40}' in "
                f"row {first.row}. They are different doses, and need different amounts on the grid"
            )
            yield Problem(own.row, own.patient, cause)


def _texts(layout: Layout, row: Row, study: Study) -> dict[str, str]:
    """Without the cells that are empty or say "none", and the flags that only repeat their time."""
    texts = {field: text for field, n in layout.columns.items() if (text := row.text(n))}
    is_no = words.flag if study.listing.zero_is_none else words.worded_flag
    nothing = [field for field in TIMES[1:] if is_no(texts.get(field, "")) is False]
    for event in EVENTS:
        time, flag = texts.get(event, ""), texts.get(f"{event}_flag", "")
        if flag == time and words.flag(flag) is None:
            nothing.append(f"{event}_flag")
        category = texts.get("response", "") if event == "activity" else ""
        denied = words.flag(flag) is False or (category and not _responds(category, study))
        is_censored = f"{event}_censored" in texts or event in layout.or_end
        if denied and words.flag(time) is False and not is_censored:
            nothing.append(event)  # beside a no, a 0 stands for none
    return {field: text for field, text in texts.items() if field not in nothing}


def _responds(category: str, study: Study) -> bool:
    with suppress(ValueError):  # its own cell reports that
        return responses.is_response(category, study.listing)
    return False


def _row_faults(layout: Layout, row: Row, name: str, first_row: int) -> list[str]:
    """Those that make its cells not worth reading."""
    for field, column in layout.columns.items():
        if row.text(column) == UNCALCULATED:
            return [f"'{layout.title(field)}' {IS_UNCALCULATED}"]
    if overflows(layout, row):
        return [OVERFLOWS]
    if not name or len(name) > 100:
        return ["patient must be a name or number of 1 to 100 characters"]
    if first_row != row.number:
        return [f"the patient is repeated from row {first_row}; {ONE_ROW_EACH}"]
    return []


def _parsers(
    study: Study, clock: Clock, options: ListingOptions
) -> dict[str, Callable[[str], Any]]:
    def days(text: str) -> float:
        if words.worded_flag(text):
            raise ValueError("is a flag where a time belongs; give when it happened")
        return clock.days(text)

    return {
        **dict.fromkeys(TIMES, days),
        **dict.fromkeys(("dlt_flag", "activity_flag", "evaluable"), _yes_or_no),
        **dict.fromkeys(("dlt_censored", "activity_censored"), _is_uncensored),
        "response": lambda text: responses.is_response(text, study.listing),
        "cohort": _cohort_label,
        "arm": lambda text: arms.arm_dose(text, study, options.decimal),
    }


def _yes_or_no(text: str) -> bool:
    if (answer := words.flag(text)) is None:
        raise ValueError("is neither yes (Y, 1) nor no (N, 0)")
    return answer


def _is_uncensored(text: str) -> bool:
    """ADaM numbers the reasons for censoring from 1."""
    return int(text) == 0 if text.isdecimal() else not _yes_or_no(text)


def _cohort_label(text: str) -> str:
    """1, 01 and 1.0 are one cohort."""
    if words.says_backfill(text):
        return BACKFILL_LABEL
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", text.casefold())


def _dose_parser(
    field: str, as_level: bool, study: Study, options: ListingOptions
) -> Callable[[str], int]:
    agent = study.grid.pair[int(field[-1]) - 1]
    if as_level:
        return lambda text: given_level(text, agent)
    return lambda text: dose_level(text, agent, options.decimal)


def _holds_levels(
    layout: Layout,
    field: str,
    texts: dict[int, dict[str, str]],
    study: Study,
    options: ListingOptions,
) -> bool:
    if study.listing.doses and field.startswith("dose"):
        return study.listing.doses == "levels"

    def all_read(as_level: bool) -> bool:
        parse = _dose_parser(field, as_level, study, options)
        with suppress(ValueError):
            return all(parse(own[field]) for own in texts.values() if field in own)
        return False

    # Some say "dose level" of an amount; cells that can only be amounts settle that.
    return names_levels(layout.title(field), study.grid) and (all_read(True) or not all_read(False))


def _flags_for_times(
    layout: Layout,
    event: str,
    texts: dict[int, dict[str, str]],
    clock: Clock,
    options: ListingOptions,
) -> Problem | None:
    column = {number: own[event] for number, own in texts.items() if event in own}
    if not column or not all(re.fullmatch(r"[01]([.,]0+)?", text) for text in column.values()):
        return None
    explained = layout.columns.keys() & {f"{event}_flag", f"{event}_censored"}
    if explained or (options.days_not_flags and not clock.dated):
        return None
    option = "" if clock.dated else ", or give --days-not-flags if these are days"
    cause = (
        f"column {event} holds only 0 and 1, like a flag, where a time belongs; give when each "
        f"event happened and leave the rest empty{option}"
    )
    return Problem(min(column), "", cause)


def swapped_dates(sheet: Sheet, cells: list[tuple[int, str]]) -> list[Problem]:
    """Excel in another locale turns 03/04 into the wrong date, and leaves 23/04 as text."""
    typed = [(n, m) for n, text in cells if (m := re.match(r"\d{4}-(\d\d)-(\d\d)", text))]
    left = [m for _, text in cells if (m := re.match(r"(\d\d?)[/.-](\d\d?)[/.-]\d{4}", text))]
    swappable = [n for n, m in typed if m[1] != m[2]]
    all_early = all(int(m[2]) <= 12 for _, m in typed)
    stuck = left and all(max(int(m[1]), int(m[2])) > 12 for m in left)
    if not (sheet.in_workbook and swappable and all_early and stuck):
        return []
    cause = (
        "dates up to the 12th are date cells and later ones are text, so the spreadsheet may have "
        "swapped days and months; retype them as 2026-01-31"
    )
    return [Problem(swappable[0], "", cause)]
