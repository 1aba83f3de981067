"""The search for priors and thresholds, by simulation."""
