"""Steps 3 to 5: the patients' table and the long ones become records, or one error for all faults."""

from jtite_jax.errors import InputError, refuse, warn
from jtite_jax.listing.clock import Clock, guesses, settle
from jtite_jax.listing.columns import EVENTS, TIMES, Layout
from jtite_jax.listing.exposure import Exposure
from jtite_jax.listing.first_events import Roll, first_events
from jtite_jax.listing.leftovers import Stray
from jtite_jax.listing.long_tables import Opened
from jtite_jax.listing.records import in_order, make_records
from jtite_jax.listing.rows import Names, Problem, is_whole, name_in, patients_filter, sort_rows
from jtite_jax.listing.sheets import Row
from jtite_jax.listing.values import ListingOptions, events_in, read_values
from jtite_jax.study.study import Study
from jtite_jax.trial.state import MAX_PATIENTS


class Join:
    """`records` are in order of entry. `places` has the table and row of each, by event and patient."""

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
        self.rows = sort_rows(
            layout, study, any(own.layout.sheet is layout.sheet for own in tables)
        )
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
        typed, problems = values.rows, self.rows.problems + values.problems
        self.levels = values.levels
        self.rows_used: dict[str, int] = {}
        if self.exposure:
            typed, lacking = self.exposure.fill_in(typed, self.roll, as_of)
            problems, self.rows_used["exposure"] = problems + lacking, len(self.exposure.rows)
        self.found = make_records(layout, typed, self.clock, options)
        self.places = {
            (kind, row.patient): self._place(row.number) for kind in EVENTS for row in typed
        }

        records, self.of_the_filtered = self.found.records, list[Stray]()
        for table in (own for own in tables if own.role in EVENTS):
            first = first_events(table, records, self.roll, study, self.clock)
            records, self.rows_used[table.role] = first.records, first.rows
            self.places |= {(table.role, name): place for name, place in first.places.items()}
            self.of_the_filtered += first.strays
        self._require_no_problem(problems + self.found.problems)
        self.records = in_order(records, study.grid)

    def name(self, row: Row) -> str:
        return name_in(row, self.layout.columns["patient"])

    def _place(self, number: int) -> str:
        return self.layout.sheet.at(f"row {number}")

    def _require_patients(self) -> None:
        rows, where = self.rows, patients_filter(self.layout, self.study)
        warn(
            f"{self.source}: {self._place(row.number)} ('{text:.40}') has no dose or time, and is skipped"
            for row in rows.remarks
            if (text := next(filter(None, map(row.text, range(len(row.cells)))), None))
        )
        # Before the first dose, a table may rightly hold only those who were screened.
        has_begun = any(row.text(self.layout.columns.get("start")) for row in rows.filtered)
        has_begun |= any(table.kept for table in self.tables if table.role == "exposure")
        if has_begun and rows.filtered and not rows.patients:
            cause = f"no row has {where}, as the study's listing.where asks; {where.values(rows.filtered)}"
            raise refuse(self.source, [self.layout.sheet.at(cause)])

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
        kept = Names(map(self.name, rows.patients))
        filtered = {name for name in map(self.name, rows.filtered) if not kept.find(name)}
        exposed = set(map(kept.find, self.exposure.names)) - {None} if self.exposure else set()
        dosed, undosed = [], {name for name in map(self.name, rows.remarks) if not kept.find(name)}
        for row in rows.patients:
            has_begun = (
                row.text(layout.columns.get("start")) or kept.find(self.name(row)) in exposed
            )
            if has_begun or not is_whole(layout, row) or events_in(layout, row, self.study):
                dosed.append(row)
            else:
                undosed.add(self.name(row))
        if len(dosed) > MAX_PATIENTS:
            raise InputError(
                f"{self.source}: has {len(dosed):,} rows of patients; the limit is {MAX_PATIENTS:,}"
            )
        begun = Names(map(self.name, dosed))
        undosed = {name for name in undosed if not begun.find(name)}
        self.undosed = [row for row in rows.patients if self.name(row) in undosed]
        names = Names([*filtered, *undosed, *map(self.name, dosed)])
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
