"""Everyone in the patients' table: who counts, who is filtered out, and who was never dosed."""

from collections.abc import Iterable
from typing import NamedTuple

from jtite_jax.blocks import listed
from jtite_jax.errors import InputError, refuse
from jtite_jax.listing.cells.sheet import Row
from jtite_jax.listing.mapping.table import Mapped
from jtite_jax.listing.records.reader import Reader
from jtite_jax.listing.records.rows import Names, Rows, is_whole, merged, uncalculated
from jtite_jax.listing.records.typed import has_an_event
from jtite_jax.trial.state import MAX_PATIENTS


class Roll(NamedTuple):
    dosed: list[Row]  # one for each patient who counts
    names: Names
    filtered: set[str]
    undosed: set[str]

    def by_patient(self, table: Mapped, rows: Iterable[Row]) -> dict[str, list[Row]]:
        """A long table's rows, without those of patients who are filtered out."""
        groups: dict[str, list[Row]] = {}
        for row in rows:
            name = table.name(row)
            groups.setdefault(self.names.find(name) or name, []).append(row)
        return {name: group for name, group in groups.items() if name not in self.filtered}

    def stranger(self, name: str, what: str) -> str | None:
        """Why a row with `what` cannot be this patient's."""
        if name in self.undosed:
            return f"has {what}, but the patient has no start"
        if self.names.find(name):
            return None
        who = "is not in the patients' table" if name else "is not named"
        return f"has {what} of a patient who {who}"


def call_the_roll(rows: Rows, exposed: set[str], source: str, reader: Reader) -> Roll:
    """`exposed` are those with a dose in the table of exposure, as that spells them."""
    table, where = reader.mapping.patients, reader.mapping.patients.where
    everyone = Names(map(table.name, (*rows.kept, *rows.filtered)))
    exposed = {everyone.find(name) or name for name in exposed}

    def has_begun(row: Row) -> bool:
        return bool(table.text(row, "start")) or everyone.find(table.name(row)) in exposed

    kept, names = list(rows.kept), Names(map(table.name, rows.kept))
    for row in (row for row in rows.filtered if not names.find(table.name(row))):
        if cause := uncalculated(table, row, where.columns.values()):
            reader.fault(table, row, cause)
        is_open = has_begun(row) and all(
            where.is_unanswered(row, title) for title in where.fails(row)
        )
        if is_open and reader.assumed.otherwise("empty_where", table.name(row)):
            kept.append(row)
    # Before the first dose, a table may rightly hold only those who were screened.
    if rows.filtered and not kept and (exposed or any(map(has_begun, rows.filtered))):
        cause = (
            f"no row has {where}, as the study's listing.where asks; {where.values(rows.filtered)}"
        )
        raise refuse(source, [table.sheet.at(cause)])
    if any(long.sheet is table.sheet for long in reader.mapping.long_tables.values()):
        kept = merged(table, kept, reader)

    dosed = [
        row
        for row in kept
        if has_begun(row) or not is_whole(table, row) or has_an_event(row, reader)
    ]
    if len(dosed) > MAX_PATIENTS:
        raise InputError(
            f"{source}: has {len(dosed):,} rows of patients; the limit is {MAX_PATIENTS:,}"
        )
    counting = Names(map(table.name, dosed))
    undosed, remarked, filtered = (
        {name for name in map(table.name, group) if name and not counting.find(name)}
        for group in (kept, rows.remarks, rows.filtered)
    )
    filtered -= undosed
    if rows.filtered and not kept:
        reader.notes.append(f"No patient has {where}: {where.values(rows.filtered)}.")
    if filtered:
        reader.notes.append(
            f"Patients who do not have {where}, and are left out: {listed(sorted(filtered))}."
        )
    if undosed:
        never = "have no start and no event, and are left out as never dosed"
        reader.notes.append(f"Patients who {never}: {listed(sorted(undosed))}.")
    if undosed and not dosed:
        reader.slip("No row has a start, so nobody counts as treated.", "no starts")
    undosed |= remarked - filtered
    return Roll(dosed, Names([*filtered, *undosed, *map(table.name, dosed)]), filtered, undosed)
