"""A running trial: its records become a decision."""
