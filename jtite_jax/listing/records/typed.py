"""Each used cell of the patients' table as a typed value. What a cell leaves open, its column settles."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from jtite_jax.listing.cells.sheet import Row
from jtite_jax.listing.doubts import Doubt
from jtite_jax.listing.mapping.headers import TIMES
from jtite_jax.listing.mapping.patients import EVENTS, ONE_ROW_EACH, varied_doses
from jtite_jax.listing.mapping.table import Mapped
from jtite_jax.listing.records.reader import Reader
from jtite_jax.listing.records.rows import OVERFLOWS, overflows, refuse_swapped_dates, uncalculated
from jtite_jax.listing.values import arms, responses, words
from jtite_jax.listing.values.clock import is_missing_code
from jtite_jax.listing.values.numbers import dose_level, given_level, split_schedule
from jtite_jax.listing.values.stages import StageNames
from jtite_jax.patients.cohorts import OUTSIDE

DOSES = ("dose1", "dose2")


class TypedRow(NamedTuple):
    """By field, without the empty cells."""

    row: Row
    patient: str
    texts: dict[str, str]
    values: dict[str, Any]  # days, levels, a label; beside a time, whether the event happened


class Amount(NamedTuple):
    """One that a row spells, perhaps with a schedule."""

    agent: int  # from 0
    level: int
    text: str
    row: Row


def typed_rows(rows: list[Row], reader: Reader) -> tuple[list[TypedRow], list[str]]:
    """Those without a fault; and the fields that were read as levels."""
    table = reader.mapping.patients
    cells = [(row, _texts(row, reader)) for row in rows]
    refuse_swapped_dates(
        table, [(row, texts.get(f, "")) for row, texts in cells for f in TIMES], reader
    )
    doses = [field for field in table.columns if re.fullmatch(r"(dose|level)\d", field)]
    levels = [
        f for f in doses if _holds_levels(f, [texts[f] for _, texts in cells if f in texts], reader)
    ]
    parsers = _parsers(reader) | {
        field: _dose_parser(field, field in levels, reader) for field in doses
    }
    for event in EVENTS:
        if _refuse_flags_for_times(
            event, [(row, t[event]) for row, t in cells if event in t], reader
        ):
            del parsers[event]
    needed = [] if reader.study.listing.exposure else [*varied_doses(reader.study), "arm", "start"]
    needed += [field for field in ("cohort", "stage") if any(field in texts for _, texts in cells)]
    stages = StageNames(reader.study)

    typed, first_rows = list[TypedRow](), dict[str, int]()
    for row, texts in cells:
        name, values = table.name(row), dict[str, Any]()
        if cause := _row_fault(table, row, first_rows.setdefault(name.casefold(), row.number)):
            reader.fault(table, row, cause)
            continue
        lacking = table.columns.keys() - texts
        if stages.in_a_column(texts.get("stage", "")) in OUTSIDE:
            lacking -= {"cohort"}
        causes = [f"{field} has no value" for field in needed if field in lacking]
        for field in (field for field in texts if field in parsers):
            try:
                values[field] = parsers[field](texts[field][:200])
            except ValueError as error:
                if not _leave_to_exposure(field, texts[field], reader):
                    causes.append(f"{field} '{texts[field]:.60}' {error}")
        for cause in causes:
            reader.fault(table, row, cause)
        if not causes:
            typed.append(TypedRow(row, name, texts, values.pop("arm", {}) | values))
    refuse_two_schedules(table, _amounts(typed, reader), reader)
    return typed, levels


def has_an_event(row: Row, reader: Reader) -> bool:
    """Or may have, even if the row cannot be read."""
    texts = _texts(row, reader)
    for event in EVENTS:
        said = [words.flag(texts[f"{event}_flag"]) is not False] if f"{event}_flag" in texts else []
        if censored := texts.get(f"{event}_censored"):
            said.append(words.flag(censored) is False)
        if event == "activity" and "response" in texts:
            said.append(responses.counts(texts["response"], reader.study.listing))
        if any(said) or (not said and event in texts and words.flag(texts[event]) is not False):
            return True
    return False


def refuse_two_schedules(table: Mapped, amounts: Iterable[Amount], reader: Reader) -> None:
    """A dose of the grid is one amount on one schedule."""
    firsts: dict[tuple[int, int], tuple[str, Row]] = {}
    for place, level, text, row in amounts:
        if schedule := split_schedule(text[:200])[1]:
            first, first_row = firsts.setdefault((place, level), (schedule, row))
            if first != schedule:
                agent = reader.study.grid.pair[place]
                amount = f"{agent.name} {agent.doses[level - 1]:g} {agent.unit}".strip()
                cause = (
                    f"{amount} has two schedules: '{schedule:.40}' here, and '{first:.40}' in row "
                    f"{first_row.number}. They are different doses, and need different amounts on the grid"
                )
                reader.fault(table, row, cause)


def _amounts(rows: list[TypedRow], reader: Reader) -> Iterator[Amount]:
    for row, _, texts, values in rows:
        spelt = {place: texts.get(field, "") for place, field in enumerate(DOSES)}
        with suppress(ValueError):  # then the study or the exposure gave its doses
            spelt = (
                arms.spelt_doses(texts["arm"][:200], reader.study.grid) if "arm" in texts else spelt
            )
        yield from (
            Amount(n, values[DOSES[n]], text, row)
            for n, text in spelt.items()
            if DOSES[n] in values
        )


def _texts(row: Row, reader: Reader) -> dict[str, str]:
    """Without the cells that are empty or say "none", and the flags that only repeat their time."""
    settings = reader.study.listing
    texts = {
        field: text for field, n in reader.mapping.patients.columns.items() if (text := row.text(n))
    }
    is_no = words.flag if settings.zero_is_none else words.worded_flag
    nothing = [field for field in TIMES[1:] if is_no(texts.get(field, "")) is False]
    nothing += (
        field for field in ("left", "last_contact") if is_missing_code(texts.get(field, ""))
    )
    for event in EVENTS:
        time, flag = texts.get(event, ""), texts.get(f"{event}_flag", "")
        if flag == time and words.flag(flag) is None:
            nothing.append(f"{event}_flag")
        category = texts.get("response", "") if event == "activity" else ""
        denied = words.flag(flag) is False or (
            category and not responses.counts(category, settings)
        )
        censoring = texts.get(f"{event}_censored")
        is_an_end = censoring or event in reader.mapping.or_end
        if denied and words.flag(time) is False and not is_an_end:
            nothing.append(event)  # beside a no, a 0 stands for none
        if (denied or (censoring and words.flag(censoring) is not False)) and is_missing_code(time):
            nothing.append(event)
    return {field: text for field, text in texts.items() if field not in nothing}


def _row_fault(table: Mapped, row: Row, first_row: int) -> str | None:
    """One that makes its cells not worth reading."""
    if cause := uncalculated(table, row, table.columns.values()):
        return cause
    if overflows(table, row):
        return OVERFLOWS
    if not 0 < len(table.name(row)) <= 100:
        return "patient must be a name or number of 1 to 100 characters"
    if first_row != row.number:
        return f"the patient is repeated from row {first_row}; {ONE_ROW_EACH}"
    return None


def _leave_to_exposure(field: str, text: str, reader: Reader) -> bool:
    """An assigned dose that cannot be read, in a column that the study does not name."""
    settings = reader.study.listing
    if not (settings.exposure and field in (*DOSES, "arm", "level1", "level2")):
        return False
    if getattr(settings.columns, field, None) or (field == "arm" and settings.dose_labels):
        return False
    title = reader.mapping.patients.title(field)
    has_an_amount = re.search(r"(?i)\d\s*[kmµμu]?(g|bq|i?u)\b" if field == "arm" else r"\d", text)
    if has_an_amount:
        said = f"'{text:.60}' in the column '{title:.60}' is no dose of the grid, so the exposure gives it."
        reader.doubts.setdefault(title, Doubt(said, {"ignore": [title]}))
    return True


def _parsers(reader: Reader) -> dict[str, Callable[[str], Any]]:
    stages = StageNames(reader.study)

    def days(text: str) -> float:
        if words.worded_flag(text):
            raise ValueError("is a flag where a time belongs; give when it happened")
        return reader.clock.days(text)

    return {
        **dict.fromkeys(TIMES, days),
        **dict.fromkeys(("dlt_flag", "activity_flag", "evaluable"), _yes_or_no),
        **dict.fromkeys(("dlt_censored", "activity_censored"), _is_uncensored),
        "response": partial(responses.is_response, settings=reader.study.listing),
        "cohort": stages.cohort_label,
        "stage": stages.required,
        "arm": partial(_arm_levels, reader=reader),
    }


def _arm_levels(label: str, reader: Reader) -> dict[str, int]:
    levels = arms.arm_levels(label, reader.study, reader.options.decimal)
    for place, agent in enumerate(reader.study.grid.pair):
        if not (place in levels or arms.unnamed_level(agent) or reader.study.listing.exposure):
            raise ValueError(f"has no dose of {agent.name}; {arms.ADVICE}")
    return {DOSES[place]: level for place, level in levels.items()}


def _yes_or_no(text: str) -> bool:
    if (answer := words.flag(text)) is None:
        raise ValueError("is neither yes (Y, 1) nor no (N, 0)")
    return answer


def _is_uncensored(text: str) -> bool:
    """ADaM numbers the reasons for censoring from 1."""
    return int(text) == 0 if text.isdecimal() else not _yes_or_no(text)


def _dose_parser(field: str, as_level: bool, reader: Reader) -> Callable[[str], int]:
    agent = reader.study.grid.pair[int(field[-1]) - 1]
    if as_level:
        return partial(given_level, agent=agent)
    return partial(dose_level, agent=agent, decimal=reader.options.decimal)


def _holds_levels(field: str, texts: list[str], reader: Reader) -> bool:
    if reader.study.listing.doses and field in DOSES:
        return reader.study.listing.doses == "levels"

    def all_read(as_level: bool) -> bool:
        with suppress(ValueError):
            return all(map(_dose_parser(field, as_level, reader), texts))
        return False

    # Some say "dose level" of an amount; cells that can only be amounts settle that.
    return field in reader.mapping.levels and (all_read(True) or not all_read(False))


def _refuse_flags_for_times(event: str, cells: list[tuple[Row, str]], reader: Reader) -> bool:
    table, dated = reader.mapping.patients, reader.clock.dated
    if not cells or not all(re.fullmatch(r"[01]([.,]0+)?", text) for _, text in cells):
        return False
    if table.columns.keys() & {f"{event}_flag", f"{event}_censored"} or (
        reader.options.days_not_flags and not dated
    ):
        return False
    option = "" if dated else ", or give --days-not-flags if these are days"
    cause = (
        f"column {event} holds only 0 and 1, like a flag, where a time belongs; give when each "
        f"event happened and leave the rest empty{option}"
    )
    reader.fault(table, cells[0][0], cause)
    return True
