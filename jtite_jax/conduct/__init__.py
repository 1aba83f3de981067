"""A running trial: its patient listing, and the next decision."""
