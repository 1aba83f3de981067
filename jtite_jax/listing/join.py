"""Steps 3 to 5: the patients' table and the long ones become records, or one error with all their faults."""

import re
from collections.abc import Iterator

from jtite_jax.blocks import listed
from jtite_jax.errors import InputError, refuse, warn
from jtite_jax.listing import leftovers
from jtite_jax.listing.clock import Clock, guesses, settle
from jtite_jax.listing.columns import EVENTS, TIMES, Layout
from jtite_jax.listing.doubts import Caution, doubts
from jtite_jax.listing.exposure import Exposure
from jtite_jax.listing.first_events import Roll, first_events, unmatched_responses
from jtite_jax.listing.leftovers import Stray
from jtite_jax.listing.long_tables import Opened
from jtite_jax.listing.records import in_order, make_records
from jtite_jax.listing.rows import Names, Problem, is_whole, name_in, patients_filter, sort_rows
from jtite_jax.listing.sheets import Row, Sheet
from jtite_jax.listing.values import ListingOptions, events_in, read_values
from jtite_jax.study.settings import MAX_PATIENTS
from jtite_jax.study.study import Study


class Join:
    def __init__(
        self,
        source: str,
        layout: Layout,
        tables: list[Opened],
        study: Study,
        given: Clock,
        as_of: float,
        options: ListingOptions,
    ) -> None:
        self.source, self.layout, self.tables, self.study = source, layout, tables, study
        self.is_repeating = any(table.layout.sheet is layout.sheet for table in tables)
        self.rows = sort_rows(layout, study, self.is_repeating)
        self._require_patients()
        self.clock, self.inferred = self._settled(given, as_of)
        exposures = (
            Exposure(own, study, self.clock, options.decimal)
            for own in tables
            if own.role == "exposure"
        )
        self.exposure = next(exposures, None)
        dosed, self.roll = self._call_the_roll()

        values = read_values(layout, dosed, study, self.clock, options)
        typed, problems, self.levels = (
            values.rows,
            [*self.rows.problems, *values.problems],
            values.levels,
        )
        self.rows_used: dict[str, int] = {}
        if self.exposure:
            typed, lacking = self.exposure.fill_in(typed, self.roll, as_of)
            problems, self.rows_used["exposure"] = problems + lacking, len(self.exposure.rows)
        self.found = make_records(layout, typed, self.clock, options)
        self.places = {
            (kind, row.patient): self._place(row.number) for kind in EVENTS for row in typed
        }

        records, self._removed = self.found.records, list[Stray]()
        for table in (own for own in tables if own.role in EVENTS):
            first = first_events(table, records, self.roll, study, self.clock)
            records, self.rows_used[table.role] = first.records, first.rows
            self.places |= {(table.role, name): place for name, place in first.places.items()}
            self._removed += first.strays
        self._require_no_problem(problems + self.found.problems)
        self.records = in_order(records, study.grid)

    def _name(self, row: Row) -> str:
        return name_in(row, self.layout.columns["patient"])

    def _place(self, number: int) -> str:
        return f"{self.layout.sheet.title}, row {number}".removeprefix(", ")

    def _require_patients(self) -> None:
        rows, where = self.rows, patients_filter(self.layout, self.study)
        for row in rows.remarks:
            if text := next(filter(None, map(row.text, range(len(row.cells)))), None):
                warn(
                    [
                        f"{self.source}: {self._place(row.number)} ('{text:.40}') has no dose or "
                        "time, and is skipped"
                    ]
                )
        # Before the first dose, a table may rightly hold only those who were screened.
        has_begun = any(row.text(self.layout.columns.get("start")) for row in rows.filtered)
        has_begun |= any(table.kept for table in self.tables if table.role == "exposure")
        if has_begun and rows.filtered and not rows.patients:
            cause = f"no row has {where}, as the study's listing.where asks; {where.values(rows.filtered)}"
            raise refuse(self.source, [f"{self.layout.sheet.title}: {cause}".removeprefix(": ")])

    def _settled(self, given: Clock, as_of: float) -> tuple[Clock, list[str]]:
        """One database has one way of writing dates, so every table's cells are evidence of it."""
        columns = self.layout.columns
        times = [row.text(columns.get(field)) for row in self.rows.patients for field in TIMES]
        times += (table.text(row, "time") for table in self.tables for row in table.kept)
        others = (table.text(row, "time") for table in self.tables for row in table.filtered)
        layouts = [self.layout, *(table.layout for table in self.tables)]
        titles = " ".join(cell for own in layouts for cell in own.header.cells)
        delimiter = ";" if any(own.sheet.delimiter == ";" for own in layouts) else ""
        clock = settle(given, as_of, [text[:200] for text in (*times, *others)], titles, delimiter)
        return clock, guesses(given, clock, dict.fromkeys(text[:200] for text in times))

    def _call_the_roll(self) -> tuple[list[Row], Roll]:
        """The rows of those who were dosed, and what became of everyone."""
        layout, rows = self.layout, self.rows
        kept = Names(map(self._name, rows.patients))
        filtered = {name for name in map(self._name, rows.filtered) if not kept.find(name)}
        exposed = set(map(kept.find, self.exposure.names)) - {None} if self.exposure else set()
        dosed, undosed = [], {name for name in map(self._name, rows.remarks) if not kept.find(name)}
        for row in rows.patients:
            has_begun = (
                row.text(layout.columns.get("start")) or kept.find(self._name(row)) in exposed
            )
            if has_begun or not is_whole(layout, row) or events_in(layout, row, self.study):
                dosed.append(row)
            else:
                undosed.add(self._name(row))
        if len(dosed) > MAX_PATIENTS:
            raise InputError(
                f"{self.source}: has {len(dosed):,} rows of patients; the limit is {MAX_PATIENTS:,}"
            )
        begun = Names(map(self._name, dosed))
        undosed = {name for name in undosed if not begun.find(name)}
        self._undosed = [row for row in rows.patients if self._name(row) in undosed]
        names = Names([*filtered, *undosed, *map(self._name, dosed)])
        return dosed, Roll(names, filtered - undosed, undosed)

    def _require_no_problem(self, problems: list[Problem]) -> None:
        is_among_others = self.tables or (
            self.layout.sheet.name and not self.layout.sheet.in_workbook
        )
        title = self.layout.sheet.title if is_among_others else ""
        ordered = [own._replace(table=title) for own in sorted(problems, key=lambda own: own.row)]
        ordered += (own for table in self.tables for own in sorted(table.problems))
        if ordered:
            raise refuse(self.source, list(dict.fromkeys(map(str, ordered))), most=MAX_PATIENTS)

    def strays(self, others: list[Sheet]) -> Iterator[Stray]:
        layout, rows, records = self.layout, self.rows, self.records
        search, removed = (
            leftovers.Search(records, self.study, self.clock),
            "which listing.where removes",
        )
        found = [
            *self._removed,
            *(
                Stray(kind, self._name(row), None, f"in row {row.number}, {removed}")
                for row in rows.filtered
                if self._name(row) in self.roll.filtered
                for kind in events_in(layout, row, self.study)
            ),
            *search.columns(
                layout, [row for row in layout.body if row.number not in rows.summaries]
            ),
            *search.rows(layout, layout.above + rows.remarks),
            *search.rows(layout, rows.filtered, removed),
        ]
        for table in (own for own in self.tables if own.layout.sheet is not layout.sheet):
            found += search.rows(table.layout, table.layout.above, is_other=True)
            if table.role == "dlt":
                found += search.rows(
                    table.layout, table.filtered, "which listing.dlt.where removes", True
                )
            else:
                found += search.rows(table.layout, table.layout.body, is_other=True)
        for table in self.tables:
            found += unmatched_responses(table, self.roll, self.study, self.clock)
        for sheet in others:
            found += search.sheet(sheet)
        return leftovers.unknown(found, records)

    def notes(self) -> Iterator[str]:
        where = patients_filter(self.layout, self.study)
        if self.rows.filtered and not self.rows.patients:
            yield f"No patient has {where}: {where.values(self.rows.filtered)}."
        if names := listed(sorted(self.roll.filtered - {""})):
            yield f"Patients who do not have {where}, and are left out: {names}."
        if names := listed(sorted(set(map(self._name, self._undosed)))):
            yield f"Patients who have no start and no event, and are left out as never dosed: {names}."
        for number, kind in self.rows.summaries.items():
            yield f"Row {number} holds {kind}, and is left out."
        for table in self.tables:
            title, rows = table.layout.sheet.title or "table", table.layout.body
            if not rows:
                yield f"The {title} has no rows."
            elif table.filter.where and not table.kept:
                yield f"No row of the {title} has {table.filter}: {table.filter.values(rows)}."
        yield from self.exposure.notes() if self.exposure else ()

    def cautions(self, others: list[Sheet]) -> Iterator[Caution]:
        yield from doubts(self.layout, others, self.found, self.study)
        yield from (Caution(code="doubtful_reading", text=text) for text in self._doubts())

    def _doubts(self) -> Iterator[str]:
        if self._undosed and not self.records:
            yield "No row has a start, so nobody counts as treated. Check the column of the starts."
        for doubt in patients_filter(self.layout, self.study).unclear(
            self.rows.patients + self.rows.filtered
        ):
            yield f"Among the patients, {doubt}. Check the study's listing.where."
        for table in self.tables:
            title, setting = table.layout.sheet.title or "table", f"listing.{table.role}"
            for doubt in table.filter.unclear(table.filtered):
                yield f"In the {title}, {doubt}. Check the study's {setting}.where."
            dated = [row for row in table.kept + table.filtered if table.text(row, "time")]
            if table.role == "dlt" and not table.kept and table.filter.may_be_misspelt(dated):
                yield (
                    f"No row of the {title} has {table.filter}, so no DLT counts; "
                    f"{table.filter.values(dated)}. Check the study's {setting}.where."
                )
            time, starts = table.layout.title("time"), {record.start for record in self.records}
            if not self.clock.dated and len(starts) > 1 and re.fullmatch(r"(?i)[a-z]{1,6}dy", time):
                yield (
                    f"{setting}.time is {time}, which usually counts from each patient's own start, "
                    "but was read as days from the start of the trial. Give dates."
                )
        if self.exposure and self.exposure.doubts:
            yield f"{listed(self.exposure.doubts, joint='; ')}. The start counts; check both."
