"""The `[listing]` table: how a trial's database names things. Simulations never see it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from jtite_jax.study.fields import Switch, Table

Header = Annotated[str, Field(min_length=1, max_length=500)]


class Columns(Table):
    """The header of the column that holds each field."""

    patient: Header | None = None
    dose1: Header | None = None
    dose2: Header | None = None
    start: Header | None = None
    dlt: Header | None = None
    dlt_flag: Header | None = None
    dlt_censored: Header | None = None
    activity: Header | None = None
    activity_flag: Header | None = None
    activity_censored: Header | None = None
    response: Header | None = None
    last_seen: Header | None = None
    last_contact: Header | None = None
    evaluable: Header | None = None
    cohort: Header | None = None


class ListingSettings(Table):
    columns: Columns = Columns()
    ignore: Annotated[tuple[Header, ...], Field(max_length=1000)] = ()
    # By default a partial response or better.
    responses: Annotated[tuple[Header, ...], Field(min_length=1)] | None = None
    not_responses: Annotated[tuple[Header, ...], Field(max_length=1000)] = ()
    doses: Literal["amounts", "levels"] | None = None  # as the headers say
    zero_is_none: Switch = False

    @model_validator(mode="after")
    def _one_meaning(self) -> Self:
        named = [header.casefold() for _, header in self.columns if header]
        for header in named:
            if named.count(header) > 1 or header in map(str.casefold, self.ignore):
                raise ValueError(f"gives the column '{header}' two meanings")
        for category in self.not_responses:
            if category.casefold() in map(str.casefold, self.responses or ()):
                raise ValueError(f"has '{category}' in both responses and not_responses")
        return self
