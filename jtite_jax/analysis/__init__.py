"""Scoring, tables and results."""
