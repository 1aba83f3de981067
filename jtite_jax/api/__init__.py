"""The public functions, thin and side by side."""
