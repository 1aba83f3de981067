"""The release. It lies below every layer, so that any of them can record it."""

__version__ = "0.12.0"
