"""What stands in for a sign that the output's encoding lacks, as Windows-1252 lacks the minus."""

import unicodedata

_SIGNS = {"−": "-", "–": "-", "─": "-", "└": "\\", "→": ">", "↓": "v", "†": "+", "×": "x", "·": "*"}
_SIGNS |= {"±": "+/-", "≤": "<=", "≥": ">=", "√": "sqrt", "½": "1/2", "µ": "u", "μ": "u", "⁄": "/"}


def spelt_plainly(error: UnicodeError) -> tuple[str, int]:
    """An error handler for `codecs`."""
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_plain, error.object[error.start : error.end])), error.end


def _plain(sign: str) -> str:
    name = unicodedata.name(sign, "")
    if sign not in _SIGNS and name.startswith("GREEK SMALL LETTER "):
        return name.split()[-1].lower()
    parts = (
        _SIGNS.get(part, part) for part in _SIGNS.get(sign, unicodedata.normalize("NFKD", sign))
    )
    return "".join(parts).encode("ascii", "ignore").decode() or "?"
