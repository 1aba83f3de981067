"""Step 2 for a table with any number of rows for each patient: its columns, and the rows that count."""

from collections.abc import Iterator
from typing import NamedTuple

from jtite_jax.errors import refuse, suggestion
from jtite_jax.listing import headers
from jtite_jax.listing.clock import Clock
from jtite_jax.listing.columns import Layout, below, named, unit_fault
from jtite_jax.listing.filters import Filter
from jtite_jax.listing.rows import Names, Problem, is_packed, name_in, overflows, summary_kind
from jtite_jax.listing.sheets import HEADER_WITHIN, UNCALCULATED, Row, Sheet
from jtite_jax.listing.values import IS_UNCALCULATED, OVERFLOWS, swapped_dates
from jtite_jax.listing.words import worded_flag
from jtite_jax.study.listing import LongTable
from jtite_jax.study.study import Study

_FIELDS = ("time", "response", "drug", "amount")


class Opened(NamedTuple):
    role: str  # "dlt", "activity" or "exposure"
    layout: Layout  # its columns are those of the patient and of _FIELDS
    filter: Filter
    kept: list[Row]
    filtered: list[Row]
    problems: list[Problem]

    def text(self, row: Row, field: str) -> str:
        return row.text(self.layout.columns.get(field))

    def name(self, row: Row) -> str:
        return name_in(row, self.layout.columns["patient"])

    def place(self, row: Row) -> str:
        return self.layout.sheet.at(f"row {row.number}")

    def fault(self, row: Row, cause: str) -> None:
        self.problems.append(Problem(row.number, self.name(row), cause, self.layout.sheet.title))

    def day(self, row: Row, clock: Clock) -> float | None:
        """None where that is a fault."""
        text, title = self.text(row, "time"), self.layout.title("time")
        try:
            return clock.days(text[:200])
        except ValueError as error:
            cause = (
                f"'{text:.60}' {error}"
                if text
                else "is empty; the designs need to know when it happened"
            )
            self.fault(row, f"{title} {cause}")
            return None


def titles_of(settings: LongTable) -> dict[str, str]:
    return {field: title for field in _FIELDS if (title := getattr(settings, field, None))}


def open_table(
    role: str, sheets: list[Sheet], patients: Layout, study: Study, source: str
) -> Opened:
    """`sheets` are the ways to split it."""
    settings, is_own = study.listing.long_tables[role], sheets[0] is patients.sheet
    titles = {f"{role}.{field}": [title] for field, title in titles_of(settings).items()}
    titles[f"{role}.where"] = list(settings.where or ())

    def found(option: tuple[Sheet, Row]) -> int:
        return sum(bool(named(option[1].cells, own)) for group in titles.values() for own in group)

    options = [(sheet, row) for sheet in sheets for row in sheet.rows[:HEADER_WITHIN]]
    if not options:
        raise refuse(source, [sheets[0].at(sheets[0].fault or "has no header row")])
    sheet, header = (patients.sheet, patients.header) if is_own else max(options, key=found)
    patient = _patient_columns(header.cells, settings.patient, patients, study)
    columns = {"patient": patient} | {
        field: named(header.cells, title) for field, title in titles_of(settings).items()
    }
    problems = [
        f"row {header.number}: {own}" for own in _faults(header.cells, titles, patient, role, study)
    ]
    if problems := problems + ([sheet.fault] if sheet.fault else []):
        raise refuse(source, list(map(sheet.at, problems)))

    layout = Layout(
        sheet, header, below(sheet, header), {field: own[0] for field, own in columns.items()}
    )
    where = {title: named(header.cells, title)[0] for title in settings.where or ()}
    table = Opened(
        role,
        layout._replace(spoken_for=frozenset(where.values())),
        Filter(settings.where, where),
        [],
        [],
        [],
    )
    _sort_rows(table, patients)
    return table


def _patient_columns(
    cells: list[str], told: str | None, patients: Layout, study: Study
) -> list[int]:
    if told:
        return named(cells, told)
    keys = list(map(headers.header_keys, cells))
    tiers = (
        [n for n, own in enumerate(keys) if own & tier]
        for tier in headers.spellings(study.grid)["patient"]
    )
    return named(cells, patients.title("patient")) or next(filter(None, tiers), [])


def _faults(
    cells: list[str], titles: dict[str, list[str]], patient: list[int], role: str, study: Study
) -> Iterator[str]:
    if len(patient) != 1:
        yield (
            f"has {'several columns' if patient else 'no column'} for the patient; name it as the "
            f"study's listing.{role}.patient: {suggestion('patient', cells)}"
        )
    for setting, title in ((setting, own) for setting, group in titles.items() for own in group):
        if len(columns := named(cells, title)) != 1:
            yield (
                f"has {'several columns' if columns else 'no column'} '{title}', which the study's "
                f"listing.{setting} names; {suggestion(title, cells)}"
            )
        elif setting.endswith(".time") and (fault := unit_fault("start", title, study.grid)):
            yield f"column '{title}' {fault}"


def _sort_rows(table: Opened, patients: Layout) -> None:
    layout, names = table.layout, Names(patients.values(patients.columns["patient"]))
    values = [n for field, n in layout.columns.items() if field != "patient"]
    used = [*layout.columns.values(), *layout.spoken_for]
    # Among the patients' own rows, those without any of its values are about something else.
    needs_a_value = layout.sheet is patients.sheet and not table.filter.where
    broken = _short_rows(layout, max(used))
    for row in layout.body:
        texts = list(filter(None, map(row.text, range(len(row.cells)))))
        if not texts or summary_kind(row, layout.columns["patient"], row is layout.body[0]):
            continue
        if is_packed(row):
            table.fault(row, "has another delimiter than the header")
        elif len(texts) == 1 and " " in texts[0] and not names.find(texts[0]):  # a remark
            table.filtered.append(row)
        elif overflows(layout, row):
            table.fault(row, OVERFLOWS)
        elif row.number in broken:
            table.fault(
                row,
                "has fewer cells than the header; is a delimiter missing, or the file cut short?",
            )
        elif formulas := [n for n in used if row.text(n) == UNCALCULATED]:
            table.fault(row, f"'{layout.header.cells[formulas[0]]}' {IS_UNCALCULATED}")
        elif table.filter.keeps(row) and (not needs_a_value or any(map(row.text, values))):
            table.kept.append(row)
        else:
            table.filtered.append(row)
    times = [(row.number, table.text(row, "time")) for row in layout.body]
    for problem in swapped_dates(layout.sheet, times):
        table.problems.append(problem._replace(table=layout.sheet.title))


def _short_rows(layout: Layout, last_used: int) -> set[int]:
    """Those that end before a used column, unless the file's writer only drops empty cells at the end."""
    short = [row for row in layout.body if layout.sheet.delimiter and len(row.cells) <= last_used]
    keeps_empty_cells = any(not row.cells[-1] for row in layout.body if len(row.cells) > last_used)
    is_cut = short == layout.body[-1:] and len(layout.body) > 1
    return {
        row.number for row in short if keeps_empty_cells or is_cut or worded_flag(row.cells[-1])
    }
