"""CSV files in which users' text stays text when a spreadsheet opens them."""

import re
from pathlib import Path

import pandas as pd

from jtite_jax.files import write_text

_FORMULA = re.compile(r"\s*[=+\-@]")


def as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_csv(path: Path, table: pd.DataFrame) -> None:
    guarded = table.rename(columns=as_text)
    for column in guarded.select_dtypes(exclude=["number", "bool"]):
        guarded[column] = guarded[column].astype(object).map(as_text)
    text = guarded.to_csv(index=False, lineterminator="\n", float_format="%.15g")
    # Excel needs the byte-order mark to read UTF-8; other programs are happier without one.
    write_text(path, text, "utf-8" if text.isascii() else "utf-8-sig")
