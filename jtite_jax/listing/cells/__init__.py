"""Step 1: a file, a folder or DataFrames become tables of text."""
