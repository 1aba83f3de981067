"""A guess at the `[listing]` lines that join a database's tables. Only a person may act on it."""

import re
from collections.abc import Iterator
from typing import Any

from jtite_jax.errors import printable
from jtite_jax.listing.cells.database import Database
from jtite_jax.listing.mapping.patients import REQUIRED, header_rows, matches, varied_doses
from jtite_jax.listing.mapping.qualifiers import qualifiers_of, with_qualifiers
from jtite_jax.listing.mapping.table import Mapped
from jtite_jax.listing.mapping.topics import Topic, topic_of
from jtite_jax.listing.values import arms, responses, words
from jtite_jax.study.listing import REPLACES, ListingSettings, as_line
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

Keys = dict[str, Any]  # of one table of the study; None where there is no guess


def written(settings: ListingSettings) -> Keys:
    return settings.model_dump(exclude_defaults=True)


def as_toml(listing: Keys) -> str:
    """What could not be guessed stands in a comment."""
    inner = ("columns", *REPLACES)
    tables = {"listing": {key: value for key, value in listing.items() if key not in inner}}
    tables |= {f"listing.{key}": listing[key] for key in inner if listing.get(key)}

    def line(key: str, value: Any) -> str:
        return f"# {key} = ?  (not found; fill it in)" if value is None else as_line(key, value)

    return "\n".join(
        "\n".join([f"[{name}]", *(line(*pair) for pair in keys.items()), ""])
        for name, keys in tables.items()
    )


def has_gaps(lines: str) -> bool:
    return re.search(r"(?m)^\s*#\s*\S+\s*=\s*\?", lines) is not None


def propose(database: Database, study: Study, joint: bool) -> str:
    """The study's whole [listing]: all that it has, and the guesses."""
    tables, told = with_patients(database, study), written(study.listing)
    guess = _guess(tables, study, joint) if tables else {"table": None}
    for role, replaced in REPLACES.items():
        if told.get("columns", {}).keys() & set(replaced):
            guess.pop(role, None)
    columns = {"columns": guess.get("columns", {}) | told.get("columns", {})}
    names = printable(", ".join(database.names))[:400]
    return f"# A guess from the headers of {names}. Check every line.\n" + as_toml(
        guess | told | columns
    )


def _guess(tables: list[Mapped], study: Study, joint: bool) -> Keys:
    patients = max(tables, key=lambda table: _as_patients(table, study))
    fields = matches(patients.header.cells, study)
    others = [table for table in tables if table is not patients]
    others.sort(key=lambda table: not table.sheet.name.casefold().startswith("ad"))  # ADaM first
    keys: Keys = {"table": patients.sheet.name}
    if safety := _header(patients, ("saffl",)):
        keys["where"] = {safety: ["Y"]}
    dlts = next(_dlt_tables(others), None)
    if dlts or "dlt" not in fields:
        keys["dlt"] = dlts or dict.fromkeys(("table", "where", "time"))
    scans = next(_scan_tables(others, study), None)
    if scans or (joint and "activity" not in fields):
        keys["activity"] = scans or dict.fromkeys(("table", "time", "response"))
    labels = [text for tier in fields.get("arm", []) for n in tier for text in patients.values(n)]
    if not fields.keys() >= set(varied_doses(study)):
        if exposure := next(_exposure_tables(others, study), None):
            keys["exposure"] = exposure
        elif not any(arms.speaks_of_doses(label, study) for label in labels):
            keys["dose_labels"] = None
    if "start" not in fields and "exposure" not in keys:
        keys["columns"] = {"start": None}
    return keys


def with_patients(database: Database, study: Study) -> list[Mapped]:
    """The tables that have a column for the patient, with their qualifiers of DLTs."""
    tables = []
    for sheet in database.sheets:
        names = {
            name
            for _, name, *_ in qualifiers_of(sheet, database) or ()
            if topic_of(name) == Topic.DLT
        }
        sheet = with_qualifiers(sheet, database, sorted(names))
        rows = sorted(header_rows([sheet], study, REQUIRED), key=lambda row: -row.fields)
        for row in (row.row for row in rows):
            if patient := matches(row.cells, study).get("patient"):
                tables.append(Mapped.under(sheet, row)._replace(columns={"patient": patient[0][0]}))
                break
    return tables


def _as_patients(table: Mapped, study: Study) -> tuple[bool, ...]:
    names, fields = table.values(table.columns["patient"]), matches(table.header.cells, study)
    called = words.key(table.sheet.name)
    is_called_so = bool(re.fullmatch("dm|patients?|subjects?|demographics?", called))
    return (
        called == "adsl",
        len(set(names)) == len(names),
        is_called_so,
        "start" in fields,
        "dose1" in fields,
    )


def _header(table: Mapped, patterns: tuple[str, ...]) -> str | None:
    cells = table.header.cells
    return next(
        (cell for signs in patterns for cell in cells if re.fullmatch(signs, words.key(cell))), None
    )


def _columns(table: Mapped) -> dict[str, set[str]]:
    """Each header, with the values below it."""
    return {title: set(table.values(n)) for n, title in enumerate(table.header.cells) if title}


def _dlt_tables(tables: list[Mapped]) -> Iterator[Keys]:
    for table in tables:
        time = _header(table, _DLT_TIMES + _ANY_TIME)
        flags = [
            title
            for title, values in _columns(table).items()
            if topic_of(title) == Topic.DLT
            and title != time
            and None not in map(words.flag, values)
        ]
        if flags:
            yield {"table": table.sheet.name, "where": {flags[0]: ["Y"]}, "time": time}
        elif words.mentions_a_dlt(table.sheet.name):
            yield {"table": table.sheet.name, "time": time}


def _scan_tables(tables: list[Mapped], study: Study) -> Iterator[Keys]:
    for table in tables:
        columns = _columns(table)
        known = {
            title: sum(responses.is_category(text, study.listing) for text in values) / len(values)
            for title, values in columns.items()
            if values
        }
        usual = _header(table, ("avalc", "rsstresc", r"(overall|best)?response"))
        response = (
            usual if known.get(usual or "") else max(known, key=known.__getitem__, default=None)
        )
        if response is None or known[response] < (0.01 if response == usual else 0.6):
            continue
        keys: Keys = {"table": table.sheet.name}
        if test := _header(table, ("paramcd", "rstestcd", "param", "rstest", "parameter", "test")):
            overall = [
                text
                for code in _OVERALL
                for text in sorted(columns[test])
                if words.key(text) == code
            ]
            keys["where"] = {test: overall[:1]} if overall else None
        yield keys | {"time": _header(table, _SCAN_TIMES + _ANY_TIME), "response": response}


def _exposure_tables(tables: list[Mapped], study: Study) -> Iterator[Keys]:
    names = {words.key(agent.name) for agent in study.grid.agents}
    for table in tables:
        drugs = [
            title
            for title, values in _columns(table).items()
            if names & set(map(words.key, values))
        ]
        drug, amount = next(iter(drugs), _header(table, (r"e[xc]trt",))), _header(table, _AMOUNTS)
        if drug and amount:
            time = _header(table, _DOSE_TIMES + _ANY_TIME)
            keys = {"table": table.sheet.name, "drug": drug, "amount": amount, "time": time}
            yield keys if drugs else keys | {"drugs": None}
