"""BOIN for combinations."""
