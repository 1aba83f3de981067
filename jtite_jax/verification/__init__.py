"""A check of an installation, on its own device, against reference values."""
