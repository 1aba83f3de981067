"""Step 4: what the records leave out, and where they look mistyped."""
