"""What the parts of this step share: how to read a cell, and all that they have to say."""

from dataclasses import dataclass, field
from typing import NamedTuple

from jtite_jax.listing.cells.sheet import UNCALCULATED, Row
from jtite_jax.listing.doubts import Assumed, Doubt, slip
from jtite_jax.listing.mapping.mapping import Mapping
from jtite_jax.listing.mapping.table import Mapped
from jtite_jax.listing.values.clock import Clock
from jtite_jax.study.study import Study

IS_UNCALCULATED = (
    "is a formula without a stored value; recalculate the workbook in a spreadsheet, and save it"
)


class ListingOptions(NamedTuple):
    """Each settles something that a file can leave open."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    days_not_flags: bool = False


class Problem(NamedTuple):
    table: Mapped
    row: int
    patient: str
    cause: str


@dataclass
class Reader:
    mapping: Mapping
    options: ListingOptions
    clock: Clock
    as_of: float
    assumed: Assumed
    problems: list[Problem] = field(default_factory=list)
    doubts: dict[str, Doubt] = field(default_factory=dict)  # by what settles each
    notes: list[str] = field(default_factory=list)

    @property
    def study(self) -> Study:
        return self.mapping.study

    def fault(self, table: Mapped, row: Row, cause: str) -> None:
        self.problems.append(Problem(table, row.number, table.name(row), cause))

    def slip(self, text: str, name: str) -> None:
        for doubt in slip(text, name, self.study.listing):
            self.doubts.setdefault(name, doubt)

    def refuse_cell(self, table: Mapped, row: Row, column: str, error: ValueError | str) -> None:
        """`column` is a field."""
        text, title = table.text(row, column), table.title(column)
        if text == UNCALCULATED:
            self.fault(table, row, f"'{title}' {IS_UNCALCULATED}")
        elif text:
            self.fault(table, row, f"{title} '{text:.60}' {error}")
        else:
            self.fault(table, row, f"{title} is empty; the designs need to know it")

    def day(self, table: Mapped, row: Row) -> float | None:
        """Of a long table's row; None where that is a fault."""
        try:
            return self.clock.days(table.text(row, "time")[:200])
        except ValueError as error:
            self.refuse_cell(table, row, "time", error)
            return None
