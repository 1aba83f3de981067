"""Fixed-shape trial state, what is known at time t, and the rules as masks."""
