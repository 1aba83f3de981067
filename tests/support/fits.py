"""The simulator's fit of a listing, on any grid, and a study whose first fits fail."""

import jax
import numpy as np

from jtite_jax.listing.read import read_listing
from jtite_jax.listing.records.reader import ListingOptions
from jtite_jax.listing.roster import Roster
from jtite_jax.meeting import analysis
from jtite_jax.meeting.history import History
from jtite_jax.methods import Purpose, build_design
from jtite_jax.methods.batch import assess_batch
from jtite_jax.models.trees import stack, take
from jtite_jax.verification.cases import to_fit
from reference import STUDY

# In a toxic scenario this prior is so wrong that BLRM's bank misses the posterior.
_TOO_SURE = {
    "agent1_intercept": {"mean": -12, "sd": 0.5},
    "agent2_intercept": {"mean": -12, "sd": 2},
}
NEEDS_REFITS = STUDY.with_changes({"designs": {"blrm": {"toxicity": _TOO_SURE}}})


def simulators_summaries(study, sampler, listings, seeds):
    """Of the all-cycles fit, with a leading axis of seeds × listings. A listing comes with its as-of time."""
    [name] = study.designs
    histories = [
        History(
            Roster(study, name, read_listing(table, study, as_of, ListingOptions(), False)), False
        )
        for table, as_of in listings
    ]
    # The rows and the block of `recommend`'s own batches, whose compiled program it then shares.
    count, rows = len(histories) * seeds, np.arange(analysis.ROWS)
    states = take(stack([own.state(own.present) for own in histories]), rows % len(histories))
    design = build_design(study, name, Purpose(sampler, histories[0].places))
    batch = to_fit(design, states, 0)._replace(running=rows < count)
    found = jax.device_get(assess_batch(design, batch, analysis.BLOCK))
    assert count <= analysis.ROWS and not found.health.unreliable.any()
    return jax.tree.map(lambda leaf: leaf[:count, 0, 0], found.fitted.posteriors.summary)
