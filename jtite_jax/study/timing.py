"""Conventions that simulated and listed patients share."""

TICK = 2.0**-14  # of a cycle: under three minutes of 28 days; sums are exact up to 1,024 cycles
BACKFILL = -1  # the cohort of patients outside any
