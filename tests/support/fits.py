"""The simulator's fit of a listing, on any grid."""

import jax

from jtite_jax.conduct.history import History
from jtite_jax.conduct.verdicts import stack
from jtite_jax.listing.read import read_listing
from jtite_jax.listing.roster import Roster
from jtite_jax.listing.values import ListingOptions
from jtite_jax.methods import Purpose, build_design
from jtite_jax.methods.batch import assess_batch
from jtite_jax.verification.cases import to_fit


def simulators_summaries(study, sampler, listings, seeds):
    """Of the all-cycles fit, with a leading axis of seeds × listings. A listing comes with its as-of time."""
    [name] = study.designs
    histories = (
        History(
            Roster(study, name, read_listing(table, study, as_of, ListingOptions(), False)), False
        )
        for table, as_of in listings
    )
    states = stack([history.state(history.present) for history in histories] * seeds)
    design = build_design(study, name, Purpose(sampler))
    found = jax.device_get(assess_batch(design, to_fit(design, states, 0), 8))
    assert not found.health.unreliable.any()
    return jax.tree.map(lambda leaf: leaf[:, 0, 0], found.posteriors.summary)
