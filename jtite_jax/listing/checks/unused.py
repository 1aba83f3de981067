"""Unused columns that name DLTs, evaluability, censoring or leaving, and say more than the used ones."""

import re
from collections import defaultdict
from collections.abc import Iterator

from jtite_jax.blocks import listed
from jtite_jax.listing.checks import signs
from jtite_jax.listing.checks.follow_up import data_cuts, known_until, shortening
from jtite_jax.listing.checks.leftovers import MOST, Cell, Leftover, Search
from jtite_jax.listing.doubts import Caution
from jtite_jax.listing.mapping.topics import OF_CENSORING, Topic
from jtite_jax.listing.values.clock import is_missing_code
from jtite_jax.listing.values.numbers import readings
from jtite_jax.listing.values.words import flag, mentions_a_dlt, says_no, spaced

_ENOUGH = 0.75  # of the doses; the share that protocols usually ask of an evaluable patient
_COUNT = r"((n|no|number|patients) (of |with )?)?dlts?( n)?"


def unused_columns(search: Search, with_dlts: set[str]) -> Iterator[Caution]:
    """`with_dlts` are the patients whose DLT is counted, or named as left out."""
    examples = defaultdict(list)
    for cell, name in _news(search, with_dlts):
        text = f"'{cell.text:.40}'" if cell.text else "nothing"
        examples[cell.title].append(f"{text} for {name}")
    for title, total, table in _totals(search):
        if total > len(with_dlts):
            examples[title].append(f"a total of {total} in the {table}")
    for title, said in examples.items():
        text = (
            f"'{title:.60}' was not used, and says what the used columns do not: "
            f"{listed(list(dict.fromkeys(said)), 6)}. Enter that in the listing, or name it in the "
            "study's listing.columns or listing.ignore."
        )
        if title not in search.mapping.study.listing.ignore:
            yield Caution(code="unused_column", text=text)


def _news(search: Search, with_dlts: set[str]) -> Iterator[tuple[Cell, str]]:
    patients, cuts = search.mapping.patients, list(data_cuts(search))
    rows_of = defaultdict[str, list[Leftover]](list)
    for row in search.rows:
        rows_of[row.patient].append(row)
    main = [cell for row in search.rows if row.table is patients for cell in row.unused]
    # Where some rows answer a question, an empty one may not be assessed yet.
    asked = {c.title for c in main if c.topic == Topic.EVALUABLE and flag(c.text)}
    if "dlt_flag" not in patients.columns:
        asked |= {c.title for c in main if c.topic == Topic.DLT and flag(c.text) is False}
    underdosed = _underdosed(search)
    reviews = _days_of_review(rows_of, with_dlts, search)

    for record in (record for record in search.read.records if record.start <= search.as_of):
        name, rows = record.patient, rows_of[record.patient]
        cells = [cell for row in rows for cell in row.unused]
        said = [
            cell
            for row in rows
            if row.table is patients
            for cell in row.unused
            if cell.topic in OF_CENSORING and flag(cell.text) == (record.dlt is not None)
        ]
        if name not in with_dlts:
            said += (cell for cell in cells if _may_be_a_dlt(cell) and cell not in reviews)
        if name not in with_dlts and record.evaluable:
            said += shortening(record, rows, cuts, search)
            if known_until(record, search) >= record.start + search.mapping.study.trial.cycle_days:
                said += (cell for cell in cells if _denies_assessment(cell))
                said += underdosed[name]
                said += (Cell("", title, "") for title in sorted(asked - {c.title for c in cells}))
        yield from ((cell, name) for cell in said)


def _underdosed(search: Search) -> dict[str, list[Cell]]:
    """By patient. A column's rows are added up, as they may be of weeks or of two drugs."""
    columns = defaultdict[str, dict[str, list[Cell]]](dict)
    for row in search.rows:
        for cell in (c for c in row.unused if c.topic == Topic.INTAKE and _number(c) >= 0):
            columns[cell.title].setdefault(row.patient, []).append(cell)
    found = defaultdict[str, list[Cell]](list)
    for cells_of in columns.values():
        taken = {name: sum(map(_number, cells)) for name, cells in cells_of.items()}
        enough = _ENOUGH * max(taken.values())
        for name in (name for name in taken if taken[name] < enough):
            found[name] += cells_of[name]
    return found


def _days_of_review(
    rows_of: dict[str, list[Leftover]], with_dlts: set[str], search: Search
) -> set[Cell]:
    """If most patients without a DLT have a date in a column once cycle 1 is over, it dates reviews."""
    others = [r for r in search.read.records if r.patient not in with_dlts]
    cycle, late = search.mapping.study.trial.cycle_days, defaultdict[str, dict[str, Cell]](dict)
    for record in others:
        for cell in (
            c for row in rows_of[record.patient] for c in row.unused if c.topic == Topic.DLT
        ):
            if search.clock.span(cell.text)[0] >= record.start + cycle - 1:
                late[cell.title][record.patient] = cell
    enough = max(3, MOST * len(others))
    return {cell for cells in late.values() if len(cells) >= enough for cell in cells.values()}


def _totals(search: Search) -> Iterator[tuple[str, int, str]]:
    """Of DLTs, in a summary by cohort. It may be newer than the patients' rows."""
    for table, topics, _ in search.tables:
        counts = [n for n in topics if re.fullmatch(_COUNT, spaced(table.heading(n)))]
        for n in () if "patient" in table.columns else counts:
            rows = (r for r in table.body if not re.search(r"(?i)total|\ball\b", " ".join(r.cells)))
            total = sum(int(row.text(n)) for row in rows if re.fullmatch(r"\d\d?", row.text(n)))
            yield table.heading(n), total, table.sheet.title


def _may_be_a_dlt(cell: Cell) -> bool:
    return cell.topic == Topic.DLT and not (
        says_no(cell.text) or readings(cell.text) or is_missing_code(cell.text)
    )


def _denies_assessment(cell: Cell) -> bool:
    """Of a patient who counts as evaluable, and through cycle 1 without a DLT."""
    text, is_no = spaced(cell.text), says_no(cell.text)
    is_open = (is_no and not mentions_a_dlt(text)) or bool(re.fullmatch(signs.UNANSWERED, text))
    match cell.topic:
        case Topic.DLT_REVIEW | Topic.EVALUABLE:
            return is_open or re.search(signs.GONE, text) is not None
        case Topic.DLT_WINDOW:
            return is_open
        case Topic.NOT_EVALUABLE:
            return not is_no
    return False


def _number(cell: Cell) -> float:
    return min(readings(cell.text.removesuffix("%").strip()).values(), default=-1)
