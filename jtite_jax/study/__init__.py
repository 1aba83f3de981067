"""What the user wrote, validated: grid, rules, priors, scenarios, presets. No JAX."""
