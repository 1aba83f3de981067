"""Model and data in, posterior summary out."""
