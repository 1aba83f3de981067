"""What the words in a cell say."""

import re
import unicodedata
from functools import lru_cache

_YES = {"yes", "y", "true", "x", "checked", "ja", "oui", "sí", "si", "是", "有"}
_NO = {"no", "n", "false", "unchecked", "nein", "non", "否", "無", "no dlt"}
NAMES_A_DLT = (
    r"(?a:\b(dlts?|tdl|tld)\d*\b)|dos\w* ?limit|limiting (tox|event)|toxicite limitant|"
    r"limitante? (de |la )*dos|剂量限制|用量制限"
)
_BACKFILL = r"back[\W_]*fill|(?<![a-z])bk?f(?![a-z])"


@lru_cache(2**14)
def key(text: str) -> str:
    """Without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


@lru_cache(2**14)
def name_key(name: str) -> str:
    """The same for "P-1" and "p1", and for "007", "7" and "7.0"."""
    return re.sub(r"^0+(?=.)", "", key(label(name)))


@lru_cache(2**14)
def spaced(text: str) -> str:
    """In small letters without accents, with one space between two words."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold()))


def worded_flag(text: str) -> bool | None:
    """Also after its code, as in "0 - No"."""
    word = re.sub(r"^\d ?[-=:,] ?", "", text.casefold())
    return True if word in _YES else False if word in _NO else None


def flag(text: str) -> bool | None:
    """Also 1 and 0."""
    return text[0] == "1" if re.fullmatch(r"[01]([.,]0+)?", text) else worded_flag(text)


def says_no(text: str) -> bool:
    """Of a cell as it is typed: "none" is an answer, and "N/A" is not."""
    return flag(text) is False or text.casefold() == "none"


@lru_cache(2**14)
def plain(text: str) -> str:
    """The same in any case and spacing, and for 2, 02 and 2.0."""
    return label(" ".join(unicodedata.normalize("NFKC", text).split()))


def label(text: str) -> str:
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", text.casefold())


def may_mention_a_dlt(text: str) -> bool:
    """Quick, for a whole row."""
    return re.search("(?i)dlt|limit|tdl|tld|限", text) is not None


def mentions_a_dlt(text: str) -> bool:
    """In English, German, French, Spanish, Chinese or Japanese."""
    return may_mention_a_dlt(text) and re.search(NAMES_A_DLT, spaced(text)) is not None


def says_backfill(label: str) -> bool:
    """As in "Cohort 1 backfill", "Back-fill" or "BF1"."""
    words = spaced(label)
    denied = re.search(rf"\b(non?|not|without) ?({_BACKFILL})", words)
    return bool(re.search(_BACKFILL, words)) and not denied
