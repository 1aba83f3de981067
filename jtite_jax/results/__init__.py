"""Scoring, tables and the results of a simulation."""
