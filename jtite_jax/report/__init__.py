"""Figures, tables and pages. Presentation only."""
