"""A joint design that needs no calibration. It is this project's own, and unpublished."""
