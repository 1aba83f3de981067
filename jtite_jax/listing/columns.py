"""Step 2: a listing's header, and which column holds what."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from jtite_jax.errors import InputError, refuse, suggestion
from jtite_jax.listing import headers, responses, words
from jtite_jax.listing.headers import BRACKETS, header_keys
from jtite_jax.listing.numbers import looks_like_unit, plain_unit
from jtite_jax.listing.sheets import Row, Sheet
from jtite_jax.listing.words import key
from jtite_jax.study.grid import Grid
from jtite_jax.study.study import Study

REQUIRED = ("patient", "dose1", "dose2", "start", "dlt", "activity")
EVENTS = ("dlt", "activity")
TIMES = ("start", "dlt", "activity", "last_seen", "last_contact")
ONE_ROW_EACH = (
    "a listing needs one row for each patient, with the first DLT and the first response; "
    "export that, not a row for each visit, event or parameter"
)
# These will do in place of an event's time, as long as none has happened.
_STAND_INS = {"dlt": ("dlt_flag",), "activity": ("activity_flag", "response")}
HEADER_WITHIN = 100  # rows that are not empty

Matches = dict[str, list[list[int]]]  # for each field, its columns at each level of sureness


class Layout(NamedTuple):
    sheet: Sheet
    header: Row
    body: list[Row]
    columns: dict[str, int]  # also level1 and level2, where levels stand beside the amounts

    def holds_a_patient(self, row: Row) -> bool:
        filled = [n for n in range(len(row.cells)) if row.text(n)]
        data = [n for field, n in self.columns.items() if field not in ("patient", "cohort")]
        # A lone cell is a remark or a place kept for a patient, unless it has a row packed in it.
        packed = len(filled) == 1 and len(re.findall(r"[,;\t|]", row.cells[filled[0]])) >= 3
        return packed or any(n in data and (n or len(filled) > 1) for n in filled)

    def unused_rows(self) -> list[Row]:
        above = [row for row in self.sheet.rows if row.number < self.header.number]
        return above + [row for row in self.body if not self.holds_a_patient(row)]

    def title(self, field: str) -> str:
        return self.header.cells[self.columns[field]]

    def values(self, column: int) -> list[str]:
        return [text for row in self.body if (text := row.text(column))]

    def unused(self) -> dict[int, str]:
        width = max(len(row.cells) for row in (self.header, *self.body))
        titles = {
            n: self.header.text(n, ()) for n in range(width) if n not in self.columns.values()
        }
        return {
            n: title or f"(column {n + 1})"
            for n, title in titles.items()
            if title or self.values(n)
        }


def _keys(cells: list[str]) -> list[str]:
    return [key(cell) for cell in cells if cell]


def _named(cells: list[str], title: str) -> list[int]:
    exact = [n for n, cell in enumerate(cells) if cell.casefold() == title.strip().casefold()]
    return exact or [n for n, cell in enumerate(cells) if cell and key(cell) == key(title) != ""]


def ignored(cells: list[str], study: Study) -> set[int]:
    return {n for title in study.listing.ignore for n in _named(cells, title)}


def _matches(cells: list[str], study: Study, spellings: headers.Spellings) -> Matches:
    """What the study names is settled; the usual spellings are tried on the other columns."""
    told = {field: _named(cells, title) for field, title in study.listing.columns if title}
    taken = ignored(cells, study).union(*told.values())
    keys = [set() if n in taken else header_keys(cell) for n, cell in enumerate(cells)]
    found = {
        field: [hits for tier in tiers if (hits := [n for n, k in enumerate(keys) if k & tier])]
        for field, tiers in spellings.items()
    }
    for field, hits in told.items():  # an event's other columns may still be its flag or category
        others = found[field] if field in _STAND_INS else []
        found[field] = [hits, *others] if hits else []
    return {field: tiers for field, tiers in found.items() if tiers}


def _missing(found: Matches, needed: tuple[str, ...]) -> list[str]:
    return [f for f in needed if not found.keys() & {f, *_STAND_INS.get(f, ())}]


def find_layout(
    sheets: list[Sheet], study: Study, source: str, joint: bool, wanted: str | None
) -> Layout:
    """On the `wanted` sheet of a workbook, or else on any that is not hidden."""
    offered = [s for s in sheets if s.name == wanted] or [s for s in sheets if not s.hidden]
    spellings, needed = headers.spellings(study.grid), REQUIRED if joint else REQUIRED[:-1]
    options = [
        (len(needed) - len(_missing(_matches(row.cells, study, spellings), needed)), sheet, row)
        for sheet in offered
        for row in sheet.rows[:HEADER_WITHIN]
    ]
    count, sheet, header = max(options, key=lambda option: option[0], default=(0, None, None))
    hidden = [
        f"the hidden sheet '{s.name}' is read only with --sheet"
        for s in sheets
        if s.hidden and s.name != wanted
    ]
    if sheet is None or header is None or count < 1:
        advice = (
            f"it needs a row for each patient, and the columns {', '.join(needed)}, or their "
            "names in the study's [listing] table"
        )
        raise InputError("; ".join([f"{source}: has no header row", advice, *hidden]))
    rivals = dict.fromkeys(other.name for n, other, _ in options if n == len(needed))
    if len(rivals) > 1:
        names = ", ".join(f"'{name}'" for name in rivals)
        raise InputError(f"{source}: the sheets {names} each hold a listing; choose with --sheet")

    below = (row for row in sheet.rows if row.number > header.number)
    body = [
        row for row in below if _keys(row.cells) != _keys(header.cells)
    ]  # pasted files repeat it
    layout, found = Layout(sheet, header, body, {}), _matches(header.cells, study, spellings)
    problems = list(_absences(layout, found, needed, study))
    problems += hidden if problems else []
    for event in EVENTS:
        _sort_by_content(layout, found, event, study)
    for n in (1, 2):
        _prefer_amounts(layout, found, n, study.grid)
    layout = layout._replace(columns={field: tiers[0][0] for field, tiers in found.items()})
    problems += _clashes(layout, found, study.grid)
    if problems or sheet.fault:
        where = f"sheet '{sheet.name}', " if len(sheets) > 1 and sheet.name else ""
        named = [f"{where}row {header.number}: {problem}" for problem in problems]
        raise refuse(source, [*named, sheet.fault] if sheet.fault else named)
    return layout


def _absences(
    layout: Layout, found: Matches, needed: tuple[str, ...], study: Study
) -> Iterator[str]:
    cells, told = layout.header.cells, {f: title for f, title in study.listing.columns if title}
    for field, title in told.items():
        if field not in found:
            yield (
                f"has no column '{title}', which the study's listing.columns.{field} names; "
                f"{suggestion(title, cells)}"
            )
    missing = [field for field in _missing(found, needed) if field not in told]
    for field in missing:
        yield f"has no column '{field}'"
    if not missing:
        return
    if any(headers.looks_like(cell) == "a count of patients" for cell in cells) or (
        {"patient", "start"} <= set(missing) and "dose1" in found
    ):
        yield (
            "seems to hold counts of patients; the designs need a row for each patient, with "
            "the start and the time of each event"
        )
    elif (
        "patient" in found
        and max(Counter(layout.values(found["patient"][0][0])).values(), default=0) > 1
    ):
        yield f"has several rows for one patient; {ONE_ROW_EACH}"
    yield (
        f"its columns are {', '.join(cells)[:300]}; the study can name them, as in "
        f"listing.columns.{missing[0]} = 'HEADER'"
    )


def _sort_by_content(layout: Layout, found: Matches, event: str, study: Study) -> None:
    """A column named just `DLT` or `Response` may hold times, flags or categories."""
    dated = headers.dated(
        "dlt dltonset firstdlt activity response firstresponse resp rsp bor bestresponse"
    )
    kinds, told = {}, getattr(study.listing.columns, event) is not None
    for column in (n for tier in found.get(event, []) for n in tier):
        values, names = layout.values(column), header_keys(layout.header.cells[column])
        if told and column in found[event][0]:
            kinds[column] = "told"
        elif names & dated:
            kinds[column] = "dated"
        elif event == "activity" and any(_is_wording(text, study) for text in values):
            kinds[column] = "response"
        elif column in found.get(f"{event}_flag", [[]])[0] or (
            values and None not in map(words.flag, values)
        ):
            kinds[column] = f"{event}_flag"
        else:
            kinds[column] = "times" if values else "empty"
    order = ("told", "dated", "times", "empty", f"{event}_flag")
    best = min((kind for kind in kinds.values() if kind in order), key=order.index, default=None)
    tiers = [own for tier in found.pop(event, []) if (own := [n for n in tier if kinds[n] == best])]
    if tiers:
        found[event] = tiers
    for column, kind in kinds.items():
        plain = key(layout.header.cells[column]) == event
        field = f"{event}_flag" if plain and kind == "times" else kind
        if tiers and column in tiers[0]:
            if found.get(f"{event}_flag") == [[column]]:
                del found[f"{event}_flag"]
        elif field in _STAND_INS[event] and field not in found:
            found[field] = [[column]]


def _is_wording(text: str, study: Study) -> bool:
    """Of a category, known or not: neither a time nor a flag."""
    is_words = not re.search(r"\d", text) and words.flag(text) is None
    return is_words or responses.is_category(text, study.listing)


def names_levels(title: str, grid: Grid) -> bool:
    rest = (
        key(title)
        .replace(key(grid.agent1.name) or " ", "")
        .replace(key(grid.pair[1].name) or " ", "")
    )
    has_unit = any(looks_like_unit(remark) for remark in _remarks(title))
    return not has_unit and any(
        re.search("level|lvl", text) for text in (rest, *map(key, _remarks(title)))
    )


def _prefer_amounts(layout: Layout, found: Matches, agent: int, grid: Grid) -> None:
    tiers = found.get(f"dose{agent}", [])
    levels = [n for tier in tiers for n in tier if names_levels(layout.header.cells[n], grid)]
    amounts = [own for tier in tiers if (own := [n for n in tier if n not in levels])]
    if amounts and levels:
        found[f"dose{agent}"], found[f"level{agent}"] = amounts, [levels[:1]]


def _clashes(layout: Layout, found: Matches, grid: Grid) -> Iterator[str]:
    for field, tiers in found.items():
        title = layout.title(field)
        titles = " and ".join(f"'{layout.header.cells[n]}'" for n in tiers[0])
        if len(tiers[0]) > 1:
            yield (
                f"columns {titles} could each be '{field}'; choose one in the study's "
                f"listing.columns.{field}"
            )
        elif list(layout.columns.values()).count(layout.columns[field]) > 1:
            yield f"column {titles} has two meanings; name that of '{field}' in the study's listing.columns"
        elif fault := _unit_fault(field, title, grid) or headers.inverts(field, title):
            yield f"column {titles} {fault}"


def _remarks(title: str) -> list[str]:
    return [part.strip() for inside in BRACKETS.findall(title) for part in inside.split(",")]


def _unit_fault(field: str, title: str, grid: Grid) -> str | None:
    agents = {"dose1": grid.pair, "dose2": grid.pair[::-1]}
    for remark in _remarks(title):
        if field in TIMES and re.fullmatch(r"(in )?(hour|week|month|cycle)s?", remark.casefold()):
            return f"is in {remark}, but times must be dates or days"
        if field in agents:
            own, other = agents[field]
            if key(remark) == key(other.name) != key(own.name):
                return f"names {other.name}, but the study's {field} is {own.name}"
            if own.unit and looks_like_unit(remark) and plain_unit(remark) != plain_unit(own.unit):
                return f"is in {remark}, but the study has {own.name} in {own.unit}"
    return None
