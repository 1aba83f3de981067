"""Step 2: which table and column holds each field."""
