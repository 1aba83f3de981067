"""A file becomes patients, without JAX. Each step returns what it used and what it left.

| step | module | with the help of | it leaves |
|---|---|---|---|
| 1. cells | `formats` | `sheets`, `workbooks` | |
| 2. named columns | `columns` | `headers` | other sheets, rows and columns |
| 3. typed values | `values` | `clock`, `dates`, `numbers`, `words`, `responses` | |
| 4. records | `records` | | times that are no events |
| 5. patients at the as-of time | `roster` | `account` | events that do not count |

`read` runs the first four. `leftovers` searches what step 2 left for events, `account` says what
became of every event, and `doubts` and `oddities` where the reading of a column or a patient may
be wrong.
"""
