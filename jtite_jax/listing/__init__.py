"""A file becomes patients, without JAX. Each step returns what it used and what it left.

| step | module | with the help of | it leaves |
|---|---|---|---|
| 1. cells | `database` | `formats`, `sheets`, `workbooks`, `sas` | files that are no tables |
| 2. named columns | `columns`, `long_tables` | `header_row`, `headers` | other tables and columns |
| 3. a row for each patient | `rows` | `filters` | rows that are filtered, or never dosed |
| 4. typed values | `values`, `exposure` | `clock`, `numbers`, `arms`, `responses` | later doses |
| 5. records | `records`, `first_events` | | times that are no events, and repeats |
| 6. patients at the as-of time | `roster` | `account` | events that do not count |

`read` runs the first two, and `join` the next three. `leftovers` searches what they left for events,
`account` says what became of every event, and `remarks`, `doubts` and `oddities` where a reading
may be wrong. `proposal` guesses how tables are to be joined, for a person to check.
"""
