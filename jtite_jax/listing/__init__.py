"""A file becomes patients, without JAX. `read` takes four steps, and each returns what it used and left.

| step | it gives | it leaves |
|---|---|---|
| 1. `cells` | every table as rows of text | files that cannot be opened |
| 2. `mapping` | each field's column, and the topics of the others | other columns and tables |
| 3. `records` | one record for each patient | rows that are filtered out, or of nobody dosed |
| 4. `checks` | the DLTs and other facts in all that was left | |

`values` reads one cell. Where a step meets a second plausible reading, it returns one of the `doubts`,
and a meeting decides again with that reading. `roster` gives the patients as they were known at the
as-of time, and `findings` what is to be said about them.
"""
