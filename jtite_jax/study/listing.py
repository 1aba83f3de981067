"""The `[listing]` table: how a trial's database names things. Simulations never see it."""

from collections.abc import Iterator
from math import isclose
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import BeforeValidator, Field, model_validator

from jtite_jax.errors import printable
from jtite_jax.fields import Number, Switch, Table
from jtite_jax.study.grid import Grid

Header = Annotated[str, Field(min_length=1, max_length=500)]


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _as_texts(value: Any) -> list[str]:
    if not all(isinstance(item, str | int | float) for item in _as_list(value)):
        raise ValueError("must be a text, a number, true or false, or a list of them")
    return [str(item) for item in _as_list(value)]


Wanted = Annotated[
    tuple[str, ...], Field(min_length=1, max_length=1000), BeforeValidator(_as_texts)
]
Where = Annotated[dict[Header, Wanted], Field(max_length=100)]
StageName = Literal["escalation", "backfill", "top_up", "optimisation"]
Amounts = Annotated[tuple[Number, ...], BeforeValidator(_as_list)]


class Columns(Table):
    """The header of the column that holds each field."""

    patient: Header | None = None
    dose1: Header | None = None
    dose2: Header | None = None
    arm: Header | None = None
    start: Header | None = None
    dlt: Header | None = None
    dlt_or_end: Header | None = None
    dlt_flag: Header | None = None
    dlt_censored: Header | None = None
    activity: Header | None = None
    activity_or_end: Header | None = None
    activity_flag: Header | None = None
    activity_censored: Header | None = None
    response: Header | None = None
    left: Header | None = None
    last_seen: Header | None = None  # the earlier name of `left`
    last_contact: Header | None = None
    evaluable: Header | None = None
    cohort: Header | None = None
    stage: Header | None = None


class Assumptions(Table):
    """Each settles a kind of doubt. The first value is the reading that is taken without it."""

    empty_dlt_flag: Literal["no_dlt", "not_assessed"] | None = None
    empty_event_flag: Literal["no_dlt", "dlt"] | None = None
    empty_evaluable: Literal["evaluable", "not_evaluable"] | None = None
    empty_last_contact: Literal["followed", "not_followed"] | None = None
    empty_where: Literal["left_out", "counts"] | None = None
    disagreeing_scans: Literal["best", "worst"] | None = None
    imputed_dlt_date: Literal["as_given", "in_window"] | None = None
    missed_dose: Literal["evaluable", "not_evaluable"] | None = None
    dose_given: Literal["first", "highest"] | None = None
    start: Literal["as_listed", "first_dose"] | None = None


class LongTable(Table):
    """One with any number of rows for each patient."""

    table: Header | None = None  # the patients' own
    where: Where | None = None
    patient: Header | None = None  # as in the patients' table
    time: Header


class ActivityTable(LongTable):
    response: Header | None = None


class ExposureTable(LongTable):
    drug: Header | None = None  # a single agent needs none
    amount: Header
    drugs: tuple[Wanted, ...] | None = None  # each agent's names there, if not the study's


# The columns of the patients' table in whose place each long table stands.
REPLACES = {
    "dlt": ("dlt", "dlt_or_end", "dlt_flag", "dlt_censored"),
    "activity": ("activity", "activity_or_end", "activity_flag", "activity_censored", "response"),
    "exposure": (),
}


class ListingSettings(Table):
    table: Header | None = None
    where: Where | None = None
    columns: Columns = Columns()
    ignore: Annotated[tuple[Header, ...], Field(max_length=1000)] = ()
    # By default a partial response or better.
    responses: Annotated[tuple[Header, ...], Field(min_length=1)] | None = None
    not_responses: Annotated[tuple[Header, ...], Field(max_length=1000)] = ()
    doses: Literal["amounts", "levels"] | None = None  # as the headers say
    dose_labels: Annotated[dict[Header, Amounts], Field(max_length=1000)] | None = None
    stage_labels: Annotated[dict[Header, StageName], Field(max_length=1000)] | None = None
    zero_is_none: Switch = False
    late_days: Annotated[Number, Field(ge=0, le=365)] | None = None
    assume: Assumptions | None = None
    checked: Annotated[tuple[Header, ...], Field(max_length=1000)] | None = None
    dlt: LongTable | None = None
    activity: ActivityTable | None = None
    exposure: ExposureTable | None = None

    @property
    def long_tables(self) -> dict[str, LongTable]:
        return {role: table for role in REPLACES if (table := getattr(self, role))}

    @property
    def named_tables(self) -> dict[str, str]:
        """By the key that names each."""
        names = {f"listing.{role}.table": long.table for role, long in self.long_tables.items()}
        return {key: name for key, name in ({"listing.table": self.table} | names).items() if name}

    @model_validator(mode="after")
    def _one_meaning(self) -> Self:
        # A cohort's label may spell its doses, or its stage.
        shared: tuple[str, ...] = ("cohort",) if self.columns.cohort == self.columns.arm else ()
        shared += (
            ("stage",) if self.columns.stage in (self.columns.cohort, self.columns.arm) else ()
        )
        named = [title.casefold() for field, title in self.columns if title and field not in shared]
        for header in named:
            if named.count(header) > 1 or header in map(str.casefold, self.ignore):
                raise ValueError(f"gives the column '{header}' two meanings")
        for category in self.not_responses:
            if category.casefold() in map(str.casefold, self.responses or ()):
                raise ValueError(f"has '{category}' in both responses and not_responses")
        return self

    def problems(self, grid: Grid) -> Iterator[str]:
        """Keys that contradict each other, or the grid."""
        written = {f"columns.{field}" for field, header in self.columns if header}
        written |= {*self.long_tables, *(["dose_labels"] if self.dose_labels else [])}
        rivals = [
            *((role, f"columns.{field}") for role, fields in REPLACES.items() for field in fields),
            *((f"columns.{event}", f"columns.{event}_or_end") for event in ("dlt", "activity")),
            *((arm, f"columns.dose{n}") for arm in ("columns.arm", "dose_labels") for n in (1, 2)),
            ("columns.left", "columns.last_seen"),
        ]
        for first, second in rivals:
            if {first, second} <= written:
                yield f"listing.{first}: and listing.{second} give the same thing; keep one"
        for key, table in self.named_tables.items():
            if table.casefold() in map(str.casefold, self.ignore):
                yield f"{key}: is in listing.ignore too"
        for label, amounts in (self.dose_labels or {}).items():
            if dose_of(amounts, grid) is None:
                yield (
                    f"listing.dose_labels.{label}: must be amounts on the grid, one for each of "
                    f"{' and '.join(agent.name for agent in grid.agents)}"
                )
        if exposure := self.exposure:
            if exposure.drugs and len(exposure.drugs) != len(grid.agents):
                yield "listing.exposure.drugs: must have one entry for each agent of the grid"
            if exposure.drug is None and grid.agent2:
                yield "listing.exposure.drug: is missing, and with grid.agent2 it is needed"


def dose_of(amounts: tuple[float, ...], grid: Grid) -> tuple[int, int] | None:
    def has(dose: tuple[int, int]) -> bool:
        return all(map(isclose, grid.amounts(dose), amounts))

    return next(filter(has, grid.doses), None) if len(amounts) == len(grid.agents) else None


def as_line(key: str, value: Any) -> str:
    """One line of TOML, where tomli_w would spread lists and tables over several."""

    def spelt(value: Any) -> str:
        if isinstance(value, dict):
            pairs = (tomli_w.dumps({name: 0})[:-2] + spelt(inner) for name, inner in value.items())
            return f"{{ {', '.join(pairs)} }}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(spelt, value))}]"
        return tomli_w.dumps({"x": value})[len("x = ") : -1]

    if key == "where":
        value = {title: texts[0] if len(texts) == 1 else texts for title, texts in value.items()}
    return printable(f"{key} = {spelt(value)}")
