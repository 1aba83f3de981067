"""Each patient's first DLT and first response, from long tables. A row that is not needed is no fault."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from jtite_jax.listing.cells.sheet import Row
from jtite_jax.listing.mapping.table import Mapped
from jtite_jax.listing.records.reader import Reader
from jtite_jax.listing.records.record import Record, imputed_day, out_of_order
from jtite_jax.listing.records.roll import Roll
from jtite_jax.listing.records.rows import Rows
from jtite_jax.listing.values import responses, words

# What a scan shows, from the least favourable on. An unknown category may be a response.
_NOTHING, _PROGRESSION, _NO_RESPONSE, _UNKNOWN, _RESPONSE = range(5)


class Stray(NamedTuple):
    """An event that is certain, and in no record."""

    kind: str  # "dlt" or "activity"
    patient: str
    day: float | None
    cause: str  # where it is, and why it is not counted


class Events(NamedTuple):
    records: list[Record]
    rows: dict[str, Row]  # by patient: that of the event
    used: int  # rows that count, with the repeats
    strays: list[Stray]


def with_dlts(
    table: Mapped, rows: Rows, records: list[Record], roll: Roll, reader: Reader
) -> Events:
    patients, firsts = {record.patient: record for record in records}, dict[str, Row]()
    for name, dlts in roll.by_patient(table, rows.kept).items():
        if stranger := roll.stranger(name, "a DLT"):
            reader.fault(table, dlts[0], stranger)
        elif name in patients and (first := _earliest(table, dlts, reader)):
            day, firsts[name] = first
            if table.text(firsts[name], "imputed"):
                day = imputed_day(name, day, patients[name].start, reader)
            _require_order(table, firsts[name], "a DLT", day, patients[name], reader)
            patients[name] = patients[name]._replace(dlt=day)

    unanswered = roll.by_patient(table, _unanswered(table, rows, reader))
    if answered := _assessed(table, rows, roll):
        for name, record in patients.items():
            is_open = name not in answered and record.dlt is None and record.start <= reader.as_of
            if is_open and reader.assumed.otherwise("empty_dlt_flag", name):
                patients[name] = record._replace(last_contact=record.start)
    for name in patients.keys() & unanswered:
        for row in (row for row in unanswered[name] if table.text(row, "time") or not answered):
            onset = _possible_dlt(table.text(row, "time"), patients[name], reader)
            case = f"{name} (row {row.number})"
            if onset is not None and reader.assumed.otherwise("empty_event_flag", case):
                patients[name], firsts[name] = patients[name]._replace(dlt=onset), row

    dated = [row for row in rows.filtered if table.text(row, "time")]
    if not rows.kept and table.where.may_be_misspelt(dated):
        text = f"No row of the {table.sheet.title or 'table'} has {table.where}, so no DLT counts"
        reader.slip(f"{text}; {table.where.values(dated)}.", "dlt.where")
    strays = list(_of_the_filtered("dlt", table, rows.kept, roll, reader))
    return Events(list(patients.values()), firsts, len(rows.kept), strays)


def _unanswered(table: Mapped, rows: Rows, reader: Reader) -> Iterator[Row]:
    """The rows that `where` removes only for flags that say neither yes nor no."""
    where = table.where
    means_no = {title: where.may_mean_no(table.body, title) for title in where.wanted}

    def is_open(row: Row, title: str) -> bool:
        text = row.text(where.columns[title], ())
        is_no = words.says_no(text) or (means_no[title] and not row.text(where.columns[title]))
        return where.is_flag(title) and where.is_unanswered(row, title) and not is_no

    # Among the patients' own rows, one without a time is about something else.
    is_within = table.sheet is reader.mapping.patients.sheet
    for row in (row for row in rows.filtered if table.text(row, "time") or not is_within):
        if (fails := where.fails(row)) and all(is_open(row, title) for title in fails):
            yield row


def _assessed(table: Mapped, rows: Rows, roll: Roll) -> set[str]:
    """The patients with a no, if the table is a form of assessment: there each has one no, undated."""
    where = table.where
    noes = [
        row
        for row in rows.filtered
        if any(where.is_flag(t) and not where.is_unanswered(row, t) for t in where.fails(row))
    ]
    denied = roll.by_patient(table, noes)
    is_form = all(len(group) == 1 and not table.text(group[0], "time") for group in denied.values())
    return set(denied) if is_form else set()


def _possible_dlt(time: str, record: Record, reader: Reader) -> float | None:
    """The first day on which an event at this time would be the patient's first DLT, and count."""
    trial, (first, last) = reader.study.trial, reader.clock.span(time)
    ends = record.start + trial.days(trial.toxicity_window), reader.as_of, record.left, last
    day = max(first, record.start)
    is_first = record.dlt is None or first < record.dlt > record.start + trial.cycle_days
    return day if is_first and day <= min(end for end in ends if end is not None) else None


def with_responses(
    table: Mapped, rows: Rows, records: list[Record], roll: Roll, reader: Reader
) -> Events:
    patients, firsts = {record.patient: record for record in records}, dict[str, Row]()
    shown = {row.number: _shows(table, row, reader) for row in rows.kept}
    responding = [row for row in rows.kept if shown[row.number] == _RESPONSE]
    strays = list(_of_the_filtered("activity", table, responding, roll, reader))
    for name, scans in roll.by_patient(
        table, (row for row in rows.kept if shown[row.number] != _NOTHING)
    ).items():
        hopeful = [row for row in scans if shown[row.number] >= _UNKNOWN]
        if hopeful and (stranger := roll.stranger(name, "a response")):
            reader.fault(table, hopeful[0], stranger)
        if not hopeful or name not in patients:
            continue
        days = _one_for_each_day(table, scans, shown, reader)
        start = patients[name].start
        ends = [day for day, shows in days.items() if shows == _PROGRESSION]
        for row in (row for row in scans if shown[row.number] == _PROGRESSION):
            first, last = reader.clock.span(table.text(row, "time"))
            if first != last:  # a partial date
                ends.append(last)
        progressed = min((day for day in ends if day > start), default=inf)
        timely = []
        for row in hopeful:
            first, last = reader.clock.span(table.text(row, "time"))
            day = first if first == last else None
            if first < progressed + 1:
                timely += [row] if day is None or days[day // 1] >= _UNKNOWN else []
            elif shown[row.number] == _RESPONSE:
                strays.append(Stray("activity", name, day, "after progression"))
        if earliest := _earliest(table, timely, reader):
            day, row = earliest
            if shown[row.number] == _UNKNOWN:
                _refuse_category(table, row, reader)
            _require_order(table, row, "a response", day, patients[name], reader)
            patients[name], firsts[name] = patients[name]._replace(activity=day), row
    strays += _under_another_code(table, rows, roll, reader)
    return Events(list(patients.values()), firsts, len(responding), strays)


def _under_another_code(table: Mapped, rows: Rows, roll: Roll, reader: Reader) -> Iterator[Stray]:
    """A code that no patient has beside the wanted one is no other test: it may be a misspelt one."""

    def code(row: Row) -> tuple[str, ...]:
        return tuple(map(row.text, table.where.columns.values()))

    scanned = set(map(table.name, rows.kept))
    other_tests = {code(row) for row in rows.filtered if table.name(row) in scanned}
    for row in (row for row in rows.filtered if code(row) not in other_tests):
        name, time = roll.names.find(table.name(row)), table.text(row, "time")
        if name and time and _shows(table, row, reader) == _RESPONSE:
            cause = f"in {table.place(row)}, which listing.activity.where removes"
            yield Stray("activity", name, reader.clock.day(time), cause)


def _shows(table: Mapped, row: Row, reader: Reader) -> int:
    text, settings = table.text(row, "response")[:200], reader.study.listing
    if not text:
        return _NOTHING if "response" in table.columns else _RESPONSE
    if (flag := words.flag(text)) is not None and not responses.is_listed(text, settings):
        return _RESPONSE if flag else _NO_RESPONSE
    try:
        is_response = responses.is_response(text, settings)
    except ValueError:
        return _UNKNOWN
    if is_response:
        return _RESPONSE
    return _PROGRESSION if responses.is_progression(text) else _NO_RESPONSE


def _refuse_category(table: Mapped, row: Row, reader: Reader) -> None:
    try:
        responses.is_response(table.text(row, "response")[:200], reader.study.listing)
    except ValueError as error:
        reader.refuse_cell(table, row, "response", error)


def _one_for_each_day(
    table: Mapped, scans: list[Row], shown: dict[int, int], reader: Reader
) -> dict[float, int]:
    """What one patient's scans show."""
    days: dict[float, list[Row]] = {}
    for row in scans:
        if (day := reader.clock.day(table.text(row, "time"))) is not None:
            days.setdefault(day // 1, []).append(row)
    outcomes = {}
    for day, rows in days.items():
        shows = {shown[row.number] for row in rows}
        worst, best = min(shows), max(shows)
        is_worst = worst != best and reader.assumed.otherwise(
            "disagreeing_scans", _told_apart(table, rows, reader)
        )
        outcomes[day] = worst if is_worst else best
    return outcomes


def _told_apart(table: Mapped, rows: list[Row], reader: Reader) -> str:
    """The patient, and the columns by which `where` could choose among these rows."""
    spare = (n for n in range(len(table.header.cells)) if n not in table.columns.values())
    differing = {n: {row.text(n) for row in rows} for n in spare}
    titles = [
        table.heading(n)
        for n, texts in differing.items()
        if len(texts) > 1
        and not all(
            text.isdecimal() or responses.is_category(text, reader.study.listing) for text in texts
        )
    ]
    return table.name(rows[0]) + (f" (told apart by {', '.join(titles[:3])})" if titles else "")


def _earliest(table: Mapped, rows: list[Row], reader: Reader) -> tuple[float, Row] | None:
    """A time that cannot be read is a fault only if it may be the earliest."""
    spans = [(*reader.clock.span(table.text(row, "time")), row) for row in rows]
    earliest = min(((first, row) for first, last, row in spans if first == last), default=None)
    for first, last, row in spans:
        if first != last and (earliest is None or first < earliest[0]):
            reader.day(table, row)
    return earliest


def _require_order(
    table: Mapped, row: Row, what: str, day: float, record: Record, reader: Reader
) -> None:
    if cause := out_of_order(day, record.start, record.left, reader):
        reader.fault(table, row, f"has {what} on {reader.clock.show(day)}, {cause}")


def _of_the_filtered(
    kind: str, table: Mapped, rows: list[Row], roll: Roll, reader: Reader
) -> Iterator[Stray]:
    for row in rows:
        if (name := roll.names.find(table.name(row)) or "") in roll.filtered:
            cause = f"in {table.place(row)}, while listing.where removes the patient"
            yield Stray(kind, name, reader.clock.day(table.text(row, "time")), cause)
