"""The 3+3 design."""
