"""A listing taken apart into the long tables of a made-up database, with rows that must not matter."""

import numpy as np
import pandas as pd

from jtite_jax.study.grid import Grid

LINES = {
    "table": "adsl",
    "where": {"SAFFL": "Y"},
    "assume": {"empty_event_flag": "no_dlt", "dose_given": "first"},
    "dlt": {"table": "adae", "where": {"DLTFL": "Y"}, "time": "ASTDT"},
    "activity": {"table": "adrs", "where": {"PARAMCD": "OVR"}, "time": "ADT", "response": "AVALC"},
    "exposure": {"table": "ex", "drug": "EXTRT", "amount": "EXDOSE", "time": "EXSTDTC"},
}
_HEADERS = {
    "adsl": ["USUBJID", "SAFFL", "TRTSDT", "EOSDT", "COHORT"],
    "adae": ["USUBJID", "AEDECOD", "ASTDT", "DLTFL"],
    "adrs": ["USUBJID", "PARAMCD", "ADT", "AVALC"],
    "ex": ["USUBJID", "EXTRT", "EXDOSE", "EXSTDTC"],
    "adlb": ["USUBJID", "PARAMCD", "ADT", "AVAL"],
}
_TIMES = ("TRTSDT", "EOSDT", "ASTDT", "ADT", "EXSTDTC")


def as_tables(
    listing: pd.DataFrame, grid: Grid, random: np.random.Generator, day_0: str | None = None
) -> dict[str, pd.DataFrame]:
    """`listing` has our own columns, in days. With `day_0` the tables have dates."""

    def pick(*options: object) -> object:
        return options[random.integers(len(options))]

    def some() -> range:
        return range(random.integers(3))

    rows: dict[str, list[list[object]]] = {name: [] for name in _HEADERS}
    rows["adsl"].append(["screened", "N", None, None, None])
    rows["adae"].append(["screened", "Headache", None, "N"])
    for p in listing.itertuples():
        name = p.patient
        rows["adsl"].append([name, pick("Y", "y", "Yes", " Y "), p.start, p.last_seen, p.cohort])
        for n, agent in enumerate(grid.agents, 1):
            drug = pick(agent.name, agent.name.upper(), agent.name.lower())
            rows["ex"].append([name, drug, getattr(p, f"dose{n}"), p.start])
            rows["ex"] += [
                [name, drug, pick(0, *agent.doses), p.start + 28 * (k + 1)] for k in some()
            ]
        rows["ex"] += [[name, "Ondansetron", 8, p.start - 1] for _ in some()]
        rows["adae"] += [
            [name, "Nausea", pick(None, p.start + k), pick("N", None, 0)] for k in some()
        ]
        rows["adrs"] += [[name, "OVR", p.start + k, pick("SD", "NE", None)] for k in some()]
        rows["adrs"] += [[name, "OVR", p.start + 1000, "PD"] for _ in some()]
        rows["adrs"] += [[name, "TRG", p.start + k, pick("PR", "CR", "odd")] for k in some()]
        rows["adlb"] += [[name, "ALT", p.start + k, 31.5] for k in some()]
        for later in (0, *random.integers(0, 40, len(some())).tolist()):
            if pd.notna(p.dlt):
                rows["adae"].append(
                    [pick(name, name.lower()), "Colitis", p.dlt + later, pick("Y", "yes", 1)]
                )
            if pd.notna(p.activity):
                rows["adrs"].append(
                    [name, pick("OVR", "ovr"), p.activity + later, pick("PR", "Complete response")]
                )
    tables = {}
    for table, own in rows.items():
        own += [row for row in own if table != "adsl" and random.random() < 0.2]
        frame = pd.DataFrame(
            [own[n] for n in random.permutation(len(own))], columns=_HEADERS[table], dtype=object
        )
        for column in frame.columns.intersection(_TIMES) if day_0 else ():
            frame[column] = pd.Timestamp(day_0) + pd.to_timedelta(frame[column].astype(float), "D")
        tables[table] = frame
    return tables
