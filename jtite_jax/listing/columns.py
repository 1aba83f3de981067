"""Step 2: which column of the patients' table holds what."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from jtite_jax.errors import suggestion
from jtite_jax.listing import arms, headers, responses, words
from jtite_jax.listing.headers import BRACKETS, header_keys
from jtite_jax.listing.numbers import looks_like_unit, plain_unit
from jtite_jax.listing.sheets import Row, Sheet
from jtite_jax.listing.words import key
from jtite_jax.study.grid import Grid
from jtite_jax.study.listing import REPLACES
from jtite_jax.study.study import Study

REQUIRED = ("patient", "dose1", "dose2", "start", "dlt", "activity")
EVENTS = ("dlt", "activity")
TIMES = ("start", "dlt", "activity", "last_seen", "last_contact")
ONE_ROW_EACH = (
    "a listing needs one row for each patient, with the first DLT and the first response; "
    "for a row for each visit, event or parameter, give the study's listing.where, or its "
    "[listing.dlt] and [listing.activity]"
)
# These will do in place of an event's time, as long as none has happened.
_STAND_INS = {"dlt": ("dlt_flag",), "activity": ("activity_flag", "response")}

Matches = dict[str, list[list[int]]]  # for each field, its columns at each level of sureness


class Layout(NamedTuple):
    sheet: Sheet
    header: Row
    body: list[Row]
    columns: dict[str, int]  # also level1 and level2, where levels stand beside the amounts
    or_end: tuple[str, ...] = ()  # the events whose time is else that of the end of follow-up
    spoken_for: frozenset[int] = frozenset()  # by a filter, or by a long table in these same rows
    replaced: frozenset[int] = frozenset()  # not read, as a long table gives the same

    @property
    def above(self) -> list[Row]:
        return [row for row in self.sheet.rows if row.number < self.header.number]

    def title(self, field: str) -> str:
        return self.header.cells[self.columns[field]]

    def values(self, column: int) -> list[str]:
        return [text for row in self.body if (text := row.text(column))]

    def unused(self) -> dict[int, str]:
        width = max(len(row.cells) for row in (self.header, *self.body))
        used = self.spoken_for.union(self.columns.values())
        titles = {n: self.header.text(n, ()) for n in range(width) if n not in used}
        return {
            n: title or f"(column {n + 1})"
            for n, title in titles.items()
            if title or self.values(n)
        }


def below(sheet: Sheet, header: Row) -> list[Row]:
    """Without the header, which pasted files repeat."""

    def keys(row: Row) -> Iterator[str]:
        return (key(cell) for cell in row.cells if cell)

    own = list(keys(header))
    rows = (row for row in sheet.rows if row.number > header.number)
    return [row for row in rows if next(keys(row)) != own[0] or list(keys(row)) != own]


def named(cells: list[str], title: str) -> list[int]:
    exact = [n for n, cell in enumerate(cells) if cell.casefold() == title.strip().casefold()]
    return exact or [n for n, cell in enumerate(cells) if cell and key(cell) == key(title) != ""]


def ignored(cells: list[str], study: Study) -> set[int]:
    return {n for title in study.listing.ignore for n in named(cells, title)}


def _told(study: Study) -> dict[str, str]:
    return {field.removesuffix("_or_end"): title for field, title in study.listing.columns if title}


def matches(cells: list[str], study: Study, reserved: tuple[str, ...] = ()) -> Matches:
    """What the study names is settled; the usual spellings are tried on the other columns."""
    told = {field: named(cells, title) for field, title in _told(study).items()}
    taken = ignored(cells, study).union(*told.values(), *(named(cells, own) for own in reserved))
    keys = [set() if n in taken else header_keys(cell) for n, cell in enumerate(cells)]
    found = {
        field: [hits for tier in tiers if (hits := [n for n, k in enumerate(keys) if k & tier])]
        for field, tiers in headers.spellings(study.grid).items()
    }
    for field, hits in told.items():  # an event's other columns may still be its flag or category
        others = found[field] if field in _STAND_INS else []
        found[field] = [hits, *others] if hits else []
    return {field: tiers for field, tiers in found.items() if tiers}


def missing_fields(found: Matches, needed: tuple[str, ...]) -> list[str]:
    return [f for f in needed if not found.keys() & {f, *_STAND_INS.get(f, ())}]


def needed_fields(study: Study, joint: bool) -> tuple[str, ...]:
    """Those that the patients' table must have. Only a `joint` design needs activity."""
    settings = study.listing
    spared = {field for role in settings.long_tables for field in REPLACES[role]}
    spared |= {f"dose{n}" for n, agent in enumerate(study.grid.pair, 1) if len(agent.doses) == 1}
    spared |= {
        field
        for field, is_spared in (("activity", not joint), ("start", settings.exposure))
        if is_spared
    }
    return tuple(field for field in REQUIRED if field not in spared)


def lay_out(
    layout: Layout, study: Study, needed: tuple[str, ...], reserved: tuple[str, ...]
) -> tuple[Layout, list[str]]:
    """With its columns; and what is wrong with them."""
    cells, settings = layout.header.cells, study.listing
    found = matches(cells, study, reserved)
    replaced = [found.pop(field, []) for role in settings.long_tables for field in REPLACES[role]]
    if not settings.exposure:
        _choose_the_arm(layout, found, needed, study)
    needed = tuple(field for field in needed if not ("arm" in found and field.startswith("dose")))
    problems = list(_absences(layout, found, needed, study))
    for event in EVENTS:
        _sort_by_content(layout, found, event, study)
    for n in (1, 2):
        _prefer_amounts(layout, found, n, study.grid)
    or_end = tuple(event for event in EVENTS if getattr(settings.columns, f"{event}_or_end"))
    problems += (
        f"has no column that says whether listing.columns.{event}_or_end is an event; name it as "
        f"listing.columns.{event}_flag"
        for event in or_end
        if not found.keys() & {*_STAND_INS[event], f"{event}_censored"}
    )
    # A filter's column may hold a field too, so it is not reserved.
    filters = [settings.where, *(own.where for own in settings.long_tables.values() if reserved)]
    spoken_for = (*reserved, *(title for where in filters for title in where or ()))
    layout = layout._replace(
        columns={field: tiers[0][0] for field, tiers in found.items()},
        or_end=or_end,
        spoken_for=frozenset(n for title in spoken_for for n in named(cells, title)),
        replaced=frozenset(n for tiers in replaced for tier in tiers for n in tier),
    )
    return layout, [*problems, *_clashes(layout, found, study.grid)]


def _choose_the_arm(layout: Layout, found: Matches, needed: tuple[str, ...], study: Study) -> None:
    """A column of labels gives the doses only where they have none of their own."""

    def has_labels(column: int) -> bool:
        return any(arms.speaks_of_doses(text, study) for text in set(layout.values(column)))

    tiers, settings = found.pop("arm", []), study.listing
    doses = [field for field in ("dose1", "dose2") if field in found or field in needed]
    has_doses = all(field in found for field in doses)
    if not settings.columns.arm:
        tiers += found.get("cohort", [])
        if settings.dose_labels:
            tiers += [[n] for n in range(len(layout.header.cells))]
        if layout.body:
            tiers = [own for tier in tiers if (own := list(filter(has_labels, tier)))]
        # A single agent's column "Dose" may hold labels.
        if has_doses and not (settings.dose_labels and tiers[:1] == found.get("dose1", [])[:1]):
            return
    if tiers:
        found["arm"] = tiers
        for field in doses:
            found.pop(field, None)


def _absences(
    layout: Layout, found: Matches, needed: tuple[str, ...], study: Study
) -> Iterator[str]:
    cells, told = layout.header.cells, _told(study)
    titles = [(f"columns.{field}", title) for field, title in study.listing.columns if title]
    for setting, title in (*titles, *(("where", title) for title in study.listing.where or ())):
        if not named(cells, title):
            yield (
                f"has no column '{title}', which the study's listing.{setting} names; "
                f"{suggestion(title, cells)}"
            )
        elif setting == "where" and len(named(cells, title)) > 1:
            yield f"has several columns '{title}', which the study's listing.where names"
    missing = [field for field in missing_fields(found, needed) if field not in told]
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
    if any(field.startswith("dose") for field in missing):
        yield (
            "for doses in arms' labels, give the study's listing.dose_labels; for those in another "
            "table, its [listing.exposure]"
        )
    yield (
        f"its columns are {', '.join(cells)[:300]}; the study can name them, as in "
        f"listing.columns.{missing[0]} = 'HEADER'"
    )


def _sort_by_content(layout: Layout, found: Matches, event: str, study: Study) -> None:
    """A column named just `DLT` or `Response` may hold times, flags or categories."""
    dated = headers.dated(
        "dlt dltonset firstdlt activity response firstresponse resp rsp bor bestresponse"
    )
    kinds, told = {}, event in _told(study)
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
        meanings = {other for other, n in layout.columns.items() if n == layout.columns[field]}
        titles = " and ".join(f"'{layout.header.cells[n]}'" for n in tiers[0])
        if len(tiers[0]) > 1:
            yield (
                f"columns {titles} could each be '{field}'; choose one in the study's "
                f"listing.columns.{field}"
            )
        elif len(meanings) > 1 and meanings != {"arm", "cohort"}:
            yield f"column {titles} has two meanings; name that of '{field}' in the study's listing.columns"
        elif fault := unit_fault(field, title, grid) or headers.inverts(field, title):
            yield f"column {titles} {fault}"


def _remarks(title: str) -> list[str]:
    return [part.strip() for inside in BRACKETS.findall(title) for part in inside.split(",")]


def unit_fault(field: str, title: str, grid: Grid) -> str | None:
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
