import numpy as np

from jtite_jax.cache.programs import Program
from jtite_jax.methods.ties import tie_priority


def test_a_meeting_draws_the_very_numbers_of_a_simulation():
    random, compiled = np.random.default_rng(0), Program(tie_priority)
    for _ in range(50):
        key = random.integers(2**32, size=2, dtype=np.uint32)
        enrolled = np.int32(random.integers(600))
        own = tie_priority(key, enrolled, 12)
        assert own.dtype == np.float32
        assert (own == compiled.fetch(key, enrolled, doses=12)).all()
