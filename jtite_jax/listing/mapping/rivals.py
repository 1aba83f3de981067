"""Doubts about the mapping: headers that are not certain, and second columns for one field."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache

from jtite_jax.blocks import listed
from jtite_jax.listing.doubts import Doubt, slip
from jtite_jax.listing.mapping import headers
from jtite_jax.listing.mapping.patients import Matches, told_columns
from jtite_jax.listing.mapping.table import Mapped, all_named
from jtite_jax.listing.mapping.topics import OTHER_ENDPOINTS
from jtite_jax.listing.values.numbers import dose_level, split_schedule
from jtite_jax.listing.values.words import key, plain, spaced
from jtite_jax.study.listing import Columns
from jtite_jax.study.study import Study

_SCHEDULE = r"(dose|dosing)?(schedule|frequency)"
_MOST_RIVALS = 4  # of one field, as each is read in full


def column_doubts(table: Mapped, fields: Matches, study: Study, is_ours: bool) -> Iterator[Doubt]:
    told = told_columns(study)
    yield from _two_schedules(table, study)
    # The patient's column bears on no decision.
    for field in (f for f in table.columns if f in Columns.model_fields and f != "patient"):
        title = table.title(field)
        read, as_read = f"The column '{title:.60}' was read as {field}", {f"columns.{field}": title}
        if field == "left" and not (is_ours or study.listing.columns.left) and _is_a_visit(table):
            text = f"{read}, the day of leaving the trial, but most patients have one."
            text += " Either line below replaces last_seen." if field in told else ""
            yield Doubt(text, as_read, "it is their last contact", {"columns.last_contact": title})
        if field in told and headers.contradicts(field, title, study.grid):
            text = f"{read}, as the study says, but its header seems to mean something else."
            yield from slip(text, f"column {title}", study.listing)
        # To name a column settles its doubts, unless a start's header says no such thing.
        if field in told and (field != "start" or headers.names_a_start(title, study.grid)):
            continue
        if field not in told and not headers.is_certain(title, field, study.grid):
            text = f"{read}, but its header may mean something else."
            yield Doubt(text, as_read, "that column is left out", {"ignore": [title]})
        amounts = _with_amounts(table, field, study)
        for rival, column in _rivals(table, field, fields, amounts, study):
            other = table.header.cells[column]
            text = f"{read}, but '{other:.60}' could hold that too."
            second = {f"columns.{rival}": other}
            line = {"ignore": [other]} if field in told else as_read
            yield Doubt(
                text, line, f"'{other:.60}' is read", second, is_a_guess=not amounts.get(column)
            )


def _two_schedules(table: Mapped, study: Study) -> Iterator[Doubt]:
    """A dose of the grid is one amount on one schedule."""
    for n in sorted(set(table.unused()) - all_named(table.header.cells, study.listing.ignore)):
        title, schedules = table.heading(n), dict[tuple[str, ...], set[str]]()
        for row in table.body if re.fullmatch(_SCHEDULE, key(title)) else ():
            if text := row.text(n)[:60]:
                dose = tuple(plain(table.text(row, field)) for field in ("dose1", "dose2", "arm"))
                schedules.setdefault(dose, set()).add(split_schedule(f"1 {text}")[1] or plain(text))
        if several := [
            sorted(own) for dose, own in schedules.items() if any(dose) and len(own) > 1
        ]:
            text = f"'{title}' gives one dose several schedules, which are pooled: {listed(several[0])}."
            yield Doubt(text, {"ignore": [title]})


def _is_a_visit(table: Mapped) -> bool:
    is_filled = 2 * len(table.values(table.columns["left"])) > len(set(map(table.name, table.body)))
    return is_filled and re.search("seen|visit", spaced(table.title("left"))) is not None


def _rivals(
    table: Mapped, field: str, fields: Matches, amounts: Iterable[int], study: Study
) -> list[tuple[str, int]]:
    """The unused columns that could hold it, with the field that each would be read as."""
    cells = table.header.cells
    rivals = [(field, n) for tier in (*fields[field], amounts) for n in tier]
    rivals += (
        (field, n) for n, title in enumerate(cells) if headers.may_hold(title, field, study.grid)
    )
    if field == next((dose for dose in ("dose1", "dose2") if dose in table.columns), None):
        rivals += (("arm", n) for tier in fields["arm"] for n in tier)
    # One of each content: a database repeats its columns under several names.
    contents: dict[tuple[str, ...], tuple[str, int]] = {}
    spare = set(table.unused()) - all_named(cells, study.listing.ignore)
    for rival, n in rivals:
        is_other = field == "evaluable" and re.search(OTHER_ENDPOINTS, spaced(cells[n]))
        if n in spare and table.values(n) and not is_other:
            contents.setdefault(tuple(row.text(n) for row in table.body), (rival, n))
    contents.pop(tuple(table.text(row, field) for row in table.body), None)
    return list(contents.values())[:_MOST_RIVALS]


def _with_amounts(table: Mapped, field: str, study: Study) -> dict[int, bool]:
    """The unused columns that mostly repeat this dose, whatever their headers; and if with its unit."""
    agent, found = study.grid.pair[field == "dose2"], {}

    @cache
    def level(text: str) -> int | None:
        with suppress(ValueError):
            return dose_level(text[:200], agent, None)
        return None

    for n in table.unused() if field in ("dose1", "dose2") else ():
        pairs = ((level(table.text(row, field)), row.text(n)) for row in table.body)
        same = [(own, text) for own, text in pairs if own and own == level(text)]
        has_unit = 2 * sum(agent.unit in text for _, text in same if agent.unit) > len(table.body)
        # While all have one dose, a bare number may be its amount by chance.
        if has_unit or (2 * len(same) > len(table.body) and len(dict(same)) > 1):
            found[n] = has_unit
    return found
