"""Categories of response, and which of them count."""

from contextlib import suppress
from typing import NamedTuple

from jtite_jax.listing.values.words import key
from jtite_jax.study.listing import ListingSettings

PROGRESSION, NO_RESPONSE, PARTIAL, VERY_GOOD, COMPLETE = range(5)


class Category(NamedTuple):
    depth: int
    names: str  # spelt out, with commas between


# RECIST, iRECIST, IMWG and Lugano.
_CATEGORIES = {
    "CR": Category(COMPLETE, "complete response, complete remission"),
    "sCR": Category(COMPLETE, "stringent complete response, stringent CR"),
    "iCR": Category(COMPLETE, "immune complete response"),
    "CMR": Category(COMPLETE, "complete metabolic response"),
    "CAR": Category(COMPLETE, "complete anatomic response"),
    "VGPR": Category(VERY_GOOD, "very good partial response, very good partial remission"),
    "PR": Category(PARTIAL, "partial response, partial remission"),
    "iPR": Category(PARTIAL, "immune partial response"),
    "PMR": Category(PARTIAL, "partial metabolic response"),
    "PAR": Category(PARTIAL, "partial anatomic response"),
    "MR": Category(NO_RESPONSE, "minimal response, minor response"),
    "SD": Category(NO_RESPONSE, "stable disease, stable"),
    "iSD": Category(NO_RESPONSE, "immune stable disease"),
    "NMR": Category(NO_RESPONSE, "no metabolic response"),
    "SMD": Category(NO_RESPONSE, "stable metabolic disease"),
    "SAD": Category(NO_RESPONSE, "stable anatomic disease"),
    "NR": Category(NO_RESPONSE, "no response"),
    "NON-CR/NON-PD": Category(NO_RESPONSE, "non-complete response/non-progressive disease"),
    "NON-iCR/NON-iUPD": Category(NO_RESPONSE, ""),
    "PD": Category(PROGRESSION, "progressive disease, progression, disease progression"),
    "iUPD": Category(
        NO_RESPONSE, "immune unconfirmed progressive disease, unconfirmed progressive disease"
    ),
    "iCPD": Category(
        PROGRESSION, "immune confirmed progressive disease, confirmed progressive disease"
    ),
    "PMD": Category(PROGRESSION, "progressive metabolic disease"),
    "PAD": Category(PROGRESSION, "progressive anatomic disease"),
    "NE": Category(
        NO_RESPONSE,
        "not evaluable, non-evaluable, inevaluable, not assessed, not done, ND, UNK, unknown",
    ),
}
# "PR", "Partial response", "Partial response (PR)" and "PR: partial response" are one.
_CODES = {
    key(spelling): code
    for code, known in _CATEGORIES.items()
    for name in known.names.split(",")
    for spelling in (code, name, name + code, code + name)
    if spelling
}


def _plain(text: str) -> str:
    return _CODES.get(key(text), key(text))


def is_listed(text: str, settings: ListingSettings) -> bool:
    return key(text) in map(key, (*(settings.responses or ()), *settings.not_responses))


def is_category(text: str, settings: ListingSettings) -> bool:
    return key(text) in _CODES or is_listed(text, settings)


def is_progression(text: str) -> bool:
    return _plain(text) in _CATEGORIES and _CATEGORIES[_plain(text)].depth == PROGRESSION


def counts(text: str, settings: ListingSettings) -> bool:
    """False too where the study leaves that open."""
    with suppress(ValueError):
        return is_response(text, settings)
    return False


def is_response(text: str, settings: ListingSettings) -> bool:
    """Raises ValueError where the study leaves that open."""
    category, counting = _plain(text), {_plain(name) for name in settings.responses or ()}
    denied = category in map(_plain, settings.not_responses)
    if category in counting and denied:
        raise ValueError("is in both listing.responses and listing.not_responses")
    if category in counting or denied:
        return not denied
    advice = "list it in the study's listing.responses or listing.not_responses"
    if category not in _CATEGORIES:
        raise ValueError(f"is no category known here; {advice}")
    depth = _CATEGORIES[category].depth
    if settings.responses is None or depth <= NO_RESPONSE:
        return depth > NO_RESPONSE
    known = counting & _CATEGORIES.keys()
    if lesser := sorted(code for code in known if NO_RESPONSE < _CATEGORIES[code].depth <= depth):
        raise ValueError(f"is no less a response than {lesser[0]}, which counts; {advice}")
    return False
