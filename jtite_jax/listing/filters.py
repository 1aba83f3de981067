"""A study's `where`: the rows of a table that it keeps."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from functools import lru_cache

from jtite_jax.blocks import listed
from jtite_jax.listing import words
from jtite_jax.listing.sheets import MISSING, Row

_YES, _NO = "yes", "no"
_PLAIN = {_YES, _NO, ""}


@lru_cache(2**14)
def _plain(text: str) -> str:
    """The same for Y, " yes" and 1, and for 2 and 2.0."""
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    text = re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", text)
    if (answer := words.flag(text)) is not None:
        return _YES if answer else _NO
    return "" if text in MISSING else text


class Filter:
    def __init__(
        self, where: Mapping[str, tuple[str, ...]] | None, columns: Mapping[str, int]
    ) -> None:
        """`columns` has the place of each header that it names."""
        self.where, self.columns = where or {}, columns
        self._wanted = {title: set(map(_plain, own)) for title, own in self.where.items()}

    def __str__(self) -> str:
        return " and ".join(
            f"{title} = {' or '.join(repr(value) for value in own[:12])}"
            for title, own in self.where.items()
        )

    def keeps(self, row: Row) -> bool:
        return all(self._value(row, title) in own for title, own in self._wanted.items())

    def values(self, rows: list[Row]) -> str:
        """What its columns do hold."""

        def held(title: str) -> str:
            found = sorted({row.text(self.columns[title], ()) for row in rows})
            return listed([f"'{text:.40}'" if text else "(empty)" for text in found], 20)

        return "; ".join(f"{title} has {held(title)}" for title in self.where)

    def unclear(self, rows: list[Row]) -> Iterator[str]:
        """Where it asks for a yes, and a cell says neither that nor no."""
        for title in (title for title, wanted in self._wanted.items() if wanted == {_YES}):
            odd = [row for row in rows if self._value(row, title) not in _PLAIN]
            if cells := [
                f"'{row.text(self.columns[title]):.40}' in row {row.number}" for row in odd
            ]:
                yield f"{title} is neither yes nor no in some rows, which are left out: {listed(cells)}"

    def may_be_misspelt(self, rows: list[Row]) -> bool:
        """A column has words, and none of them is wanted."""
        held = {title: {self._value(row, title) for row in rows} for title in self.where}
        return any(
            own - _PLAIN and not own & self._wanted[title] and self._wanted[title] != {_YES}
            for title, own in held.items()
        )

    def _value(self, row: Row, title: str) -> str:
        return _plain(row.text(self.columns[title], ()))
