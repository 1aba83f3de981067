"""A listing with no patients yet, whose headers this study reads."""

from contextlib import suppress

import pandas as pd

from jtite_jax.errors import InputError
from jtite_jax.listing.mapping.mapping import PLAIN_COLUMNS
from jtite_jax.listing.read import read_listing
from jtite_jax.listing.records.reader import ListingOptions
from jtite_jax.study.study import Study


def empty_listing(study: Study) -> tuple[pd.DataFrame, bool]:
    """With the drugs' names, where those are read as their doses; and whether doses are levels."""
    fields = [f"dose{n}" for n in range(1, len(study.grid.agents) + 1)]
    for titles in ([agent.title for agent in study.grid.agents], fields):
        table = pd.DataFrame(columns=["patient", *titles, *PLAIN_COLUMNS])
        with suppress(InputError):
            origin = read_listing(table, study, 0, ListingOptions()).origin
            if [origin["columns"].get(field) for field in fields] == titles:
                return table, bool(origin["levels"])
    return table, False
