"""What a join left out or had to assume: stray events, notes and cautions."""

import re
from collections.abc import Iterator

from jtite_jax.blocks import listed
from jtite_jax.listing import leftovers
from jtite_jax.listing.doubts import Caution, doubts
from jtite_jax.listing.first_events import unmatched_responses
from jtite_jax.listing.join import Join
from jtite_jax.listing.leftovers import Stray
from jtite_jax.listing.long_tables import Opened
from jtite_jax.listing.rows import patients_filter
from jtite_jax.listing.sheets import Sheet
from jtite_jax.listing.values import events_in

_REMOVED = "which listing.where removes"


def strays(join: Join, others: list[Sheet]) -> Iterator[Stray]:
    layout, rows = join.layout, join.rows
    search = leftovers.Search(join.records, join.study, join.clock)
    found = [
        *join.of_the_filtered,
        *(
            Stray(kind, join.name(row), None, f"in row {row.number}, {_REMOVED}")
            for row in rows.filtered
            if join.name(row) in join.roll.filtered
            for kind in events_in(layout, row, join.study)
        ),
        *search.columns(layout, [row for row in layout.body if row.number not in rows.summaries]),
        *search.rows(layout, layout.above + rows.remarks),
        *search.rows(layout, rows.filtered, _REMOVED),
    ]
    for table in join.tables:
        own, is_other = table.layout, table.layout.sheet is not layout.sheet
        if table.role == "dlt":
            found += search.rows(own, table.filtered, "which listing.dlt.where removes", is_other)
        if is_other:
            found += search.rows(
                own, own.above + ([] if table.role == "dlt" else own.body), is_other=True
            )
        found += unmatched_responses(table, join.roll, join.study, join.clock)
    for sheet in others:
        found += search.sheet(sheet)
    return leftovers.unknown(found, join.records)


def notes(join: Join) -> Iterator[str]:
    where = patients_filter(join.layout, join.study)
    if join.rows.filtered and not join.rows.patients:
        yield f"No patient has {where}: {where.values(join.rows.filtered)}."
    if names := listed(sorted(join.roll.filtered - {""})):
        yield f"Patients who do not have {where}, and are left out: {names}."
    if names := listed(sorted(set(map(join.name, join.undosed)))):
        yield f"Patients who have no start and no event, and are left out as never dosed: {names}."
    for number, kind in join.rows.summaries.items():
        yield f"Row {number} holds {kind}, and is left out."
    for table in join.tables:
        title, rows = table.layout.sheet.title or "table", table.layout.body
        if not rows:
            yield f"The {title} has no rows."
        elif table.filter.where and not table.kept:
            yield f"No row of the {title} has {table.filter}: {table.filter.values(rows)}."
    yield from join.exposure.notes() if join.exposure else ()


def cautions(join: Join, others: list[Sheet]) -> Iterator[Caution]:
    yield from doubts(join.layout, others, join.found, join.study)
    texts = [
        *_of_the_patients(join),
        *(text for own in join.tables for text in _of_a_table(join, own)),
    ]
    if join.exposure and join.exposure.doubts:
        texts.append(f"{listed(join.exposure.doubts, joint='; ')}. Check the table of exposure.")
    yield from (Caution(code="doubtful_reading", text=text) for text in texts)


def _of_the_patients(join: Join) -> Iterator[str]:
    if join.undosed and not join.records:
        yield "No row has a start, so nobody counts as treated. Check the column of the starts."
    for doubt in patients_filter(join.layout, join.study).unclear(join.rows.filtered):
        yield f"Among the patients, {doubt}. Check the study's listing.where."


def _of_a_table(join: Join, table: Opened) -> Iterator[str]:
    title, setting = table.layout.sheet.title or "table", f"listing.{table.role}"
    for doubt in table.filter.unclear(table.filtered):
        yield f"In the {title}, {doubt}. Check the study's {setting}.where."
    dated = [row for row in table.filtered if table.text(row, "time")]
    if table.role == "dlt" and not table.kept and table.filter.may_be_misspelt(dated):
        yield (
            f"No row of the {title} has {table.filter}, so no DLT counts; "
            f"{table.filter.values(dated)}. Check the study's {setting}.where."
        )
    time, starts = table.layout.title("time"), {record.start for record in join.records}
    if not join.clock.dated and len(starts) > 1 and re.fullmatch(r"(?i)[a-z]{1,6}dy", time):
        yield (
            f"{setting}.time is {time}, which usually counts from each patient's own start, but was "
            "read as days from the start of the trial. Give dates."
        )
