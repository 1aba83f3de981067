"""What the words in a cell say: yes or no, and categories of response."""

import re
import unicodedata

_YES = {"yes", "y", "true", "x", "checked", "ja", "oui"}
_NO = {"no", "n", "false", "unchecked", "nein", "non"}
RESPONSES = ("CR", "PR")
_CATEGORIES = {
    "CR": ("completeresponse", "completeremission"),
    "PR": ("partialresponse", "partialremission"),
    "SD": ("stabledisease", "stable"),
    "PD": ("progressivedisease", "progression", "diseaseprogression"),
    "NE": (
        "notevaluable",
        "nonevaluable",
        "inevaluable",
        "notassessed",
        "notdone",
        "nd",
        "unk",
        "unknown",
    ),
    "NON-CR/NON-PD": (),
}


def key(text: str) -> str:
    """Without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def worded_flag(text: str) -> bool | None:
    return True if text.casefold() in _YES else False if text.casefold() in _NO else None


def flag(text: str) -> bool | None:
    """Also 1 and 0."""
    return text[0] == "1" if re.fullmatch(r"[01]([.,]0+)?", text) else worded_flag(text)


def category(text: str) -> str | None:
    """The short name of "PR", "Partial response" or "Partial response (PR)"."""
    for short, longs in _CATEGORIES.items():
        own = key(short)
        if key(text) in (own, *(form for long in longs for form in (long, long + own, own + long))):
            return short
    return None
