"""A study's `where`: the rows of a table that it keeps."""

import re
from collections import Counter
from collections.abc import Mapping

from jtite_jax.blocks import listed
from jtite_jax.listing.cells.sheet import MISSING, Row
from jtite_jax.listing.values import words

_YES, _NO = "yes", "no"


def _value(text: str) -> str:
    """The same for Y, " yes" and 1."""
    text = words.plain(text)
    if (answer := words.flag(text)) is not None:
        return _YES if answer else _NO
    return "" if text in MISSING else text


class Where:
    def __init__(self, wanted: Mapping[str, tuple[str, ...]], columns: Mapping[str, int]) -> None:
        """Both are by header."""
        self.wanted, self.columns = wanted, columns
        self._wanted = {title: set(map(_value, texts)) for title, texts in wanted.items()}

    def __str__(self) -> str:
        return " and ".join(
            f"{title} = {' or '.join(map(repr, texts[:12]))}"
            for title, texts in self.wanted.items()
        )

    def _cell(self, row: Row, title: str) -> str:
        return row.text(self.columns[title], ())

    def fails(self, row: Row) -> list[str]:
        """The columns for which it removes the row."""
        return [t for t, values in self._wanted.items() if _value(self._cell(row, t)) not in values]

    def is_flag(self, title: str) -> bool:
        return self._wanted[title] <= {_YES, _NO}

    def is_unanswered(self, row: Row, title: str) -> bool:
        """The cell is empty; or it is a flag's, and says something such as "Pending"."""
        value = _value(self._cell(row, title))
        return value not in (_YES, _NO) if self.is_flag(title) else not value

    def may_mean_no(self, rows: list[Row], title: str) -> bool:
        """Whether an empty cell may be this flag's way to say no, as is usual in CDISC."""
        says_no = any(words.says_no(self._cell(row, title)) for row in rows)
        return self._wanted[title] == {_YES} and not says_no

    def values(self, rows: list[Row]) -> str:
        """What its columns do hold."""

        def held(title: str) -> str:
            texts = sorted({self._cell(row, title) for row in rows})
            return listed([f"'{text:.40}'" if text else "(empty)" for text in texts], 20)

        return "; ".join(f"{title} has {held(title)}" for title in self.wanted)

    def near_misses(self, rows: list[Row], title: str, names_dlts: bool) -> list[str]:
        """Values that may be meant too: "Probably related", any other kind of DLT, or a rare gap."""
        removed = (row for row in rows if not self.is_flag(title) and self.fails(row) == [title])
        texts = Counter(self._cell(row, title) for row in removed)
        usual = max(texts, key=texts.__getitem__, default="")  # this file's way to say no
        wanted = [word for word in map(words.key, self._wanted[title]) if not word.isdecimal()]
        has_few_gaps = 2 * sum(not _value(self._cell(row, title)) for row in rows) < len(rows)

        def is_near(text: str) -> bool:
            if not _value(text):
                return has_few_gaps and not (names_dlts or words.says_no(text))
            is_denied = words.says_no(text) or re.match(
                r"(not?|non)\b|un|non(?! )", words.spaced(text)
            )
            has_word = any(word in words.key(text) for word in wanted if word[2:])
            return ((names_dlts and text != usual) or has_word) and not is_denied

        return sorted(filter(is_near, texts))

    def may_be_misspelt(self, rows: list[Row]) -> bool:
        """A column has words, and none of them is wanted."""
        for title, wanted in self._wanted.items():
            held = {_value(self._cell(row, title)) for row in rows}
            if held - {_YES, _NO, ""} and not held & wanted and wanted != {_YES}:
                return True
        return False
