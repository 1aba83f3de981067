"""CDISC's Dataset-JSON: versions 1.0 and 1.1, and the latter with a row on each line."""

import json
from typing import Any

from jtite_jax.errors import InputError
from jtite_jax.listing.cells.sas import as_moment, time_unit
from jtite_jax.listing.cells.sheet import Sheet, sheet_of


def read_dataset_json(text: str, source: str) -> Sheet:
    try:
        dataset, end = json.JSONDecoder().raw_decode(text)
        lines = [json.loads(line) for line in text[end:].split("\n") if line.strip()]
        if "clinicalData" in dataset:
            [dataset] = dataset["clinicalData"]["itemGroupData"].values()
        columns = dataset.get("columns") or dataset["items"]
        rows: list[list[Any]] = dataset.get("rows") or dataset.get("itemData") or lines
        if len(rows) != float(dataset.get("records") or len(rows)):
            raise ValueError(f"it has {len(rows)} rows, and says that it has {dataset['records']}")
        # A date may be SAS's number, which only its format tells from others.
        units = [time_unit(column.get("displayFormat") or "") for column in columns]
        values = (
            [as_moment(unit, cell) if unit else cell for unit, cell in zip(units, row, strict=True)]
            for row in rows
        )
        sheet = sheet_of(enumerate([[column["name"] for column in columns], *values]))
        return sheet._replace(labels=tuple(str(column.get("label", "")) for column in columns))
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{source}: not a whole table of CDISC's Dataset-JSON: {cause}") from None
