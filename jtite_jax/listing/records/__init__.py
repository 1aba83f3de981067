"""Step 3: the mapped rows become one record for each patient."""
