"""Fixed-shape trial state, the rules and safeguards as masks, and the one `decide`."""
