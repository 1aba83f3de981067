"""Finding a listing's header, and which column holds what."""

import re
import unicodedata
from difflib import get_close_matches
from typing import NamedTuple

from jtite_jax.errors import InputError, refuse, warn
from jtite_jax.listing.numbers import looks_like_unit, plain_unit
from jtite_jax.listing.sheets import Row, Sheet
from jtite_jax.study.grid import Grid

REQUIRED = ("patient", "dose1", "dose2", "start", "dlt", "activity")
OPTIONAL = ("last_seen", "cohort")
TIMES = ("start", "dlt", "activity", "last_seen")
_HEADER_WITHIN = 100  # rows that are not empty
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")

Spellings = dict[str, list[set[str]]]  # for each field, from the surest to the least sure


class Layout(NamedTuple):
    sheet: Sheet
    header: Row
    columns: dict[str, int]
    flags: dict[str, int]  # a plain `dlt` or `activity` column beside one named as its date

    @property
    def body(self) -> list[Row]:
        names = _keys(self.header.cells)
        below = (row for row in self.sheet.rows if row.number > self.header.number)
        return [row for row in below if _keys(row.cells) != names]  # pasted files repeat it


def _key(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def _keys(cells: list[str]) -> list[str]:
    return [_key(cell) for cell in cells if cell]


def _spellings(grid: Grid) -> Spellings:
    def dated(*words: str) -> set[str]:
        return {form.format(w) for w in words for form in ("{}date", "dateof{}", "{}day", "{}time")}

    def numbered(*words: str) -> set[str]:
        return {word + ending for word in words for ending in ("", "id", "no", "nr", "number")}

    spellings = {
        "patient": [
            {"patient"},
            numbered("patient"),
            numbered("subject", "participant", "subj", "usubj"),
            {"id"},
        ],
        "start": [{"start"}, dated("start"), {"firstdose", "treatmentstart"} | dated("firstdose")],
        "dlt": [dated("dlt"), {"dlt"}],
        "activity": [dated("activity"), {"activity"}, dated("response"), {"response"}],
        "last_seen": [{"lastseen"}, dated("lastseen")],
        "cohort": [{"cohort"}, numbered("cohort")],
    }
    for n, agent in enumerate((grid.agent1, grid.agent2), 1):
        name, unit = _key(agent.name), _key(agent.unit)
        tiers = [
            {f"dose{n}", f"dose{n}{name}", f"{name}dose{n}"},
            {f"{name}dose", f"dose{name}", f"doseof{name}"},
            {name, _key(_BRACKETS.sub("", agent.name))},
            {f"agent{n}", f"drug{n}", f"agent{n}dose", f"doseagent{n}"},
        ]
        spellings[f"dose{n}"] = [{w + u for w in tier for u in ("", unit) if w} for tier in tiers]
    return spellings


def _matches(cells: list[str], spellings: Spellings) -> dict[str, list[list[int]]]:
    """For each field that is present, its columns at each level of sureness that has any."""
    keys = [{_key(cell), _key(_BRACKETS.sub("", cell))} for cell in cells]
    found = {
        field: [hits for tier in tiers if (hits := [n for n, k in enumerate(keys) if k & tier])]
        for field, tiers in spellings.items()
    }
    return {field: tiers for field, tiers in found.items() if tiers}


def find_layout(sheets: list[Sheet], grid: Grid, source: str) -> Layout:
    spellings = _spellings(grid)
    options = [
        (len(_matches(row.cells, spellings).keys() & REQUIRED), sheet, row)
        for sheet in sheets
        for row in sheet.rows[:_HEADER_WITHIN]
    ]
    count, sheet, header = max(options, key=lambda option: option[0], default=(0, None, None))
    if sheet is None or header is None or count < 2:
        raise InputError(f"{source}: has no header row; it needs the columns {', '.join(REQUIRED)}")
    rivals = dict.fromkeys(other.name for n, other, _ in options if n == len(REQUIRED))
    if len(rivals) > 1:
        names = ", ".join(f"'{name}'" for name in rivals)
        raise InputError(f"{source}: the sheets {names} each hold a listing; choose with --sheet")

    found = _matches(header.cells, spellings)
    columns = {field: tiers[0][0] for field, tiers in found.items()}
    problems = [f"has no column '{field}'" for field in REQUIRED if field not in found]
    if problems:
        problems[-1] += f" (its columns: {', '.join(header.cells)[:300]})"
    for field, tiers in found.items():
        titles = " and ".join(f"'{header.cells[n]}'" for n in tiers[0])
        if len(tiers[0]) > 1:
            problems.append(f"columns {titles} could each be '{field}'; rename all but one")
        elif list(columns.values()).count(columns[field]) > 1:
            problems.append(f"column {titles} has two meanings; give '{field}' a column so named")
        elif fault := _unit_fault(field, header.cells[columns[field]], grid):
            problems.append(f"column {titles} {fault}")
    if problems or sheet.fault:
        named = [f"row {header.number}: {problem}" for problem in problems]
        raise refuse(source, named + [sheet.fault] * bool(sheet.fault))

    for field in [field for field in OPTIONAL if field not in found]:
        for n, cell in enumerate(header.cells):
            if n not in columns.values() and get_close_matches(_key(cell), [_key(field)], 1, 0.7):
                warn([f"{source}: column '{cell}' is not used; if it means '{field}', name it so"])
    beside = {field: found[field][1:] for field in ("dlt", "activity")}
    flags = {f: n for f, tiers in beside.items() for n, *_ in tiers if _key(header.cells[n]) == f}
    return Layout(sheet, header, columns, flags)


def _unit_fault(field: str, title: str, grid: Grid) -> str | None:
    agents = {"dose1": (grid.agent1, grid.agent2), "dose2": (grid.agent2, grid.agent1)}
    remarks = [part.strip() for inside in _BRACKETS.findall(title) for part in inside.split(",")]
    for remark in remarks:
        if field in TIMES and re.fullmatch(r"(in )?(hour|week|month|cycle)s?", remark.casefold()):
            return f"is in {remark}, but times must be dates or days"
        if field in agents:
            own, other = agents[field]
            if _key(remark) == _key(other.name) != _key(own.name):
                return f"names {other.name}, but the study's {field} is {own.name}"
            if own.unit and looks_like_unit(remark) and plain_unit(remark) != plain_unit(own.unit):
                return f"is in {remark}, but the study has {own.name} in {own.unit}"
    return None
