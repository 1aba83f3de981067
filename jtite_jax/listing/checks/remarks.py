"""Unread cells that set some patients apart. No list of words finds what matters, so a person must."""

import re
from collections import Counter
from typing import NamedTuple

from jtite_jax.listing.checks.leftovers import MOST, Search
from jtite_jax.listing.values.dates import date_readings
from jtite_jax.listing.values.words import mentions_a_dlt, spaced

_PERSONAL = r"name|initials|address|contact|phone|mail"


class Remark(NamedTuple):
    patients: set[str]  # of whom it is said
    quote: str


def remarks(search: Search) -> list[Remark]:
    """Prose; and in the patients' table, exceptions to what most rows say. The latter come first."""
    patients, usual = search.mapping.patients, {}
    has_a_row_each = len(set(map(patients.name, patients.body))) > MOST * len(patients.body)
    for n in patients.unused() if has_a_row_each else ():
        for text, count in Counter(row.text(n) for row in patients.body).most_common(1):
            if count >= MOST * len(patients.body):
                usual[patients.heading(n)] = text
    found: dict[tuple[str, str], Remark] = {}
    for row in (row for row in search.rows if row.patient):
        for cell in row.unused:
            is_odd = row.table is patients and usual.get(cell.title, cell.text) != cell.text
            if remark := found.get(said := (cell.title, cell.text)):
                remark.patients.add(row.patient)
            elif (is_odd or _is_prose(cell.text)) and _is_fit_to_quote(*said):
                found[said] = Remark({row.patient}, row.quote(cell))
    return [found[said] for said in sorted(found, key=lambda said: said[0] not in usual)]


def _is_prose(text: str) -> bool:
    return text.count(" ") > 1 and re.search(r"[^\W\d]{2}\W+[^\W\d]{2}", text) is not None


def _is_fit_to_quote(title: str, text: str) -> bool:
    """A mention of a DLT has its own caution."""
    is_personal = re.search(_PERSONAL, spaced(title))
    return not (is_personal or mentions_a_dlt(text) or date_readings(text[:200]))
