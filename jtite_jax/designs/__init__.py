"""Each design assesses the doses; one shared `decide` applies the rules."""
