"""A guess at the `[listing]` lines that join a database's tables. Only a person may act on it."""

import re
from collections.abc import Iterator
from typing import Any

import tomli_w

from jtite_jax.errors import printable
from jtite_jax.listing import arms, responses, words
from jtite_jax.listing.columns import REQUIRED, Layout, below, matches
from jtite_jax.listing.database import Database
from jtite_jax.listing.header_row import candidates
from jtite_jax.listing.leftovers import is_dlt_column, speaks_of_a_dlt
from jtite_jax.study.study import Study

# Headers without case or punctuation, from the likeliest on.
_DLT_TIMES = (
    r"dlt(onset)?(date|dt|dtc|dat|day)",
    "astdt",
    r"aest(dtc|dat|dt)",
    r".*onset.*",
    r".*start.*",
)
_SCAN_TIMES = ("adt", r"rs(dtc|dat|dt)", r"(scan|assessment|response)(date|day)")
_DOSE_TIMES = (r"e[xc]st(dtc|dat|dt)", "astdt", r".*start.*")
_ANY_TIME = (r".*(date|dtc|dt)", r".*day")
_AMOUNTS = (r"e[xc]dose", r"(dose|amount)(mg|given|administered)?", "aval")
_OVERALL = ("ovr", "ovrlresp", "ovrresp", "ovrlres", "overallresponse", "overall")

Lines = dict[str, Any]  # of one table of the study; None where there is no guess


def has_long_tables(database: Database, study: Study) -> bool:
    return len(_layouts(database, study)) > 1


def propose(database: Database, study: Study, joint: bool) -> str:
    """As TOML. What could not be guessed stands in a comment."""
    layouts = _layouts(database, study)
    text = f"# A guess from the headers of {printable(', '.join(database.names))[:400]}. Check every line.\n"
    if not layouts:
        return text + _toml("listing", {"table": None})
    patients = max(layouts, key=lambda own: _as_patients(own, study))
    found = matches(patients.header.cells, study)
    others = [own for own in layouts if own is not patients]
    own: Lines = {"table": patients.sheet.name}
    if safety := _header(patients, ("saffl",)):
        own["where"] = {safety: "Y"}
    tables = {"listing": own}
    dlts = next(_dlt_tables(others), None)
    if dlts or "dlt" not in found:
        tables["listing.dlt"] = dlts or dict.fromkeys(("table", "where", "time"))
    scans = next(_scan_tables(others, study), None)
    if scans or (joint and "activity" not in found):
        tables["listing.activity"] = scans or dict.fromkeys(("table", "time", "response"))
    doses = [f"dose{n}" for n, agent in enumerate(study.grid.pair, 1) if len(agent.doses) > 1]
    labels = [text for tier in found.get("arm", []) for n in tier for text in patients.values(n)]
    if not found.keys() >= set(doses):
        if exposure := next(_exposure_tables(others, study), None):
            tables["listing.exposure"] = exposure
        elif not any(arms.speaks_of_doses(label, study) for label in labels):
            own["dose_labels"] = None
    if "start" not in found and "listing.exposure" not in tables:
        own["columns.start"] = None
    return text + "\n".join(_toml(name, lines) for name, lines in tables.items())


def _toml(name: str, lines: Lines) -> str:
    def pair(key: str, value: str) -> str:
        return tomli_w.dumps({key: value}).strip()

    text = [f"[{name}]"]
    for key, value in lines.items():
        if isinstance(value, dict):
            text.append(f"{key} = {{ {', '.join(pair(*own) for own in value.items())} }}")
        else:
            text.append(
                f"# {key} = ?  (not found; fill it in)" if value is None else pair(key, value)
            )
    return "\n".join(map(printable, text)) + "\n"


def _layouts(database: Database, study: Study) -> list[Layout]:
    """Of the tables that have a column for the patient."""
    found = []
    for name in database.names:
        options = candidates([own for own in database.sheets if own.name == name], study, REQUIRED)
        for *_, sheet, row in sorted(options, key=lambda own: -own.fields):
            if patient := matches(row.cells, study).get("patient"):
                found.append(Layout(sheet, row, below(sheet, row), {"patient": patient[0][0]}))
                break
    return found


def _as_patients(layout: Layout, study: Study) -> tuple[bool, ...]:
    names, found = layout.values(layout.columns["patient"]), matches(layout.header.cells, study)
    is_called = re.fullmatch(
        "adsl|dm|patients?|subjects?|demographics?", words.key(layout.sheet.name)
    )
    is_adsl = words.key(layout.sheet.name) == "adsl"
    return (
        is_adsl,
        len(set(names)) == len(names),
        bool(is_called),
        "start" in found,
        "dose1" in found,
    )


def _header(layout: Layout, patterns: tuple[str, ...]) -> str | None:
    cells = layout.header.cells
    return next(
        (own for signs in patterns for own in cells if re.fullmatch(signs, words.key(own))), None
    )


def _columns(layout: Layout) -> Iterator[tuple[str, set[str]]]:
    """Each header, with the values below it."""
    return ((title, set(layout.values(n))) for n, title in enumerate(layout.header.cells) if title)


def _analysis_first(layouts: list[Layout]) -> list[Layout]:
    return sorted(layouts, key=lambda own: not own.sheet.name.casefold().startswith("ad"))


def _dlt_tables(layouts: list[Layout]) -> Iterator[Lines]:
    for layout in _analysis_first(layouts):
        time = _header(layout, _DLT_TIMES + _ANY_TIME)
        flags = [
            title
            for title, values in _columns(layout)
            if is_dlt_column(title) and title != time and None not in map(words.flag, values)
        ]
        if flags:
            yield {"table": layout.sheet.name, "where": {flags[0]: "Y"}, "time": time}
        elif speaks_of_a_dlt(layout.sheet.name):
            yield {"table": layout.sheet.name, "time": time}


def _scan_tables(layouts: list[Layout], study: Study) -> Iterator[Lines]:
    for layout in _analysis_first(layouts):
        columns = dict(_columns(layout))
        known = {
            title: sum(responses.is_category(text, study.listing) for text in values) / len(values)
            for title, values in columns.items()
            if values
        }
        usual = _header(layout, ("avalc", "rsstresc", r"(overall|best)?response"))
        response = (
            usual if known.get(usual or "") else max(known, key=known.__getitem__, default=None)
        )
        if response is None or known[response] < (0.01 if response == usual else 0.6):
            continue
        lines: Lines = {"table": layout.sheet.name}
        if test := _header(layout, ("paramcd", "rstestcd", "param", "rstest", "parameter", "test")):
            overall = [
                text
                for signs in _OVERALL
                for text in sorted(columns[test])
                if words.key(text) == signs
            ]
            lines["where"] = {test: overall[0]} if overall else None
        yield lines | {"time": _header(layout, _SCAN_TIMES + _ANY_TIME), "response": response}


def _exposure_tables(layouts: list[Layout], study: Study) -> Iterator[Lines]:
    names = {words.key(agent.name) for agent in study.grid.agents}
    for layout in layouts:
        drugs = [title for title, values in _columns(layout) if names & set(map(words.key, values))]
        drug, amount = next(iter(drugs), _header(layout, (r"e[xc]trt",))), _header(layout, _AMOUNTS)
        if drug and amount:
            lines = {"table": layout.sheet.name, "drug": drug, "amount": amount}
            yield (
                lines
                | {"time": _header(layout, _DOSE_TIMES + _ANY_TIME)}
                | ({} if drugs else {"drugs": None})
            )
