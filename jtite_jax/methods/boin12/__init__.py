"""TITE-BOIN12 for combinations."""
