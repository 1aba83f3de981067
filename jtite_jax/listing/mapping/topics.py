"""What a column that is not used speaks of, by its header. The checks look at nothing else."""

import re
from enum import StrEnum, auto
from functools import lru_cache
from typing import NamedTuple

from jtite_jax.listing.cells.sheet import HEADER_WITHIN, Row, Sheet
from jtite_jax.listing.mapping import headers
from jtite_jax.listing.mapping.table import Mapped, all_named, named
from jtite_jax.listing.values.words import NAMES_A_DLT, spaced
from jtite_jax.study.study import Study


class Topic(StrEnum):
    PATIENT = auto()
    FORM = auto()  # the name of a visit or a form, which is no free text
    QUALIFIER = auto()  # it says what its row is about, as QNAM and PARAMCD do
    VALUE = auto()  # of that
    OCCURRED = auto()
    DLT = auto()
    DLT_CENSORING = auto()
    DLT_WINDOW = auto()
    DLT_REVIEW = auto()  # the assessment, and not an event
    EVALUABLE = auto()
    NOT_EVALUABLE = auto()
    INTAKE = auto()  # how much of the dose was taken in cycle 1
    CYCLE = auto()  # that its row is about
    CENSORING = auto()
    LEAVING = auto()  # the trial
    STOPPING = auto()  # the treatment
    GIVEN = auto()  # the day of each dose, in a table of them
    DOSING = auto()  # a day on which the patient was on treatment
    LAST_VISIT = auto()
    DAYS_FOLLOWED = auto()
    BEFORE_START = auto()  # such as consent
    STATUS = auto()
    RESPONSE = auto()
    NOTE = auto()  # on a cell that bears on DLTs
    TEXT = auto()


OF_DLTS = (Topic.DLT, Topic.DLT_CENSORING, Topic.DLT_WINDOW, Topic.DLT_REVIEW)
OF_CENSORING = (Topic.CENSORING, Topic.DLT_CENSORING)
OTHER_ENDPOINTS = r"\b(eff|resp|rsp|recist|tumou?r|pk|pd|pfs|os|dor|surv|bio)"
DATA_CUT = r"extract\w*|cut\W?off|data cut|snapshot|exported|export date|data as of|\bdcutdt"
_DLT, _CENSORING = f"dlt|{NAMES_A_DLT}", r"cnsr|censor|\bcens\b"
_EVALUABLE = r"eval(?!uat)|evl?fl|assessable"
_DLT_SET = r"dlt ?[esa]fl|dlt ?(analysis )?(set|pop)|dose determ|\bddsfl"
_FORM = (
    r"^redcap |^a?(visit|epoch|phase|period|form)$|\b(instance|page|form|folder|visit) ?(name|oid)$|"
    r"event ?oid$|^crit\d+$"
)
_LEAVING = (
    r"withdr|drop ?out|\beos(dt|stt|\b)|(off|end of) ?(study|trial)|study ?end|rfpendt|"
    r"\bleft (the )?(study|trial)|\blost|ltfu|death|\bdth|\bdied|terminat"
)
# A header has the first topic whose signs are all in it.
_SIGNS: list[tuple[Topic, *tuple[str, ...]]] = [
    (
        Topic.QUALIFIER,
        r"^(qnam|qlabel|param(cd|eter)?|([a-z]{2})?test(cd)?|question|item|field( name)?)$",
    ),
    (
        Topic.VALUE,
        r"^(qval|avalc?|[a-z]{2}(orres|stresc)|value|answer)$|"
        r"^((wk|week) ?\d+ )?(result|scan)$|scan ?\d* result$",
    ),
    (Topic.FORM, _FORM),
    (Topic.TEXT, rf"{_EVALUABLE}|{_CENSORING}", OTHER_ENDPOINTS, rf"^(?!.*({_DLT}))"),
    (Topic.NOT_EVALUABLE, _EVALUABLE, rf"{headers.NEGATION}|reason"),
    (Topic.EVALUABLE, rf"{_EVALUABLE}|{_DLT_SET}"),
    (Topic.DLT_CENSORING, _DLT, _CENSORING),
    (
        Topic.DLT_REVIEW,
        r"dlt free|(cycle 1|\bc1|safety) (review|assessment) (form|status|done|compl)",
    ),
    (Topic.TEXT, _DLT, r"comment|\bnotes?\b|remark|free|choice (no|none)\b"),
    (Topic.DLT, _DLT, r"(dlts?|toxicity) (with)?in\b|(dlts?|toxicity) during"),
    (Topic.DAYS_FOLLOWED, r"^(days (observed|follow)|follow ?up days)"),
    (Topic.DLT_WINDOW, rf"{_DLT}|observation|evaluation", r"wind|period|\bend|en?dt"),
    (
        Topic.DLT_REVIEW,
        _DLT,
        r"eval|\bobs\b|observation|assess|complet|comp\b|perf|review|\bdue|visit|meeting|cut|form signed",
    ),
    (Topic.DLT, _DLT),
    (Topic.CENSORING, _CENSORING),
    (
        Topic.INTAKE,
        r"complian|dose intensity|\brdi\b|doses? (taken|received|given)",
        r"\b(c|cycle) ?1\b",
    ),
    (Topic.TEXT, r"\w complete$"),  # REDCap's status of a form
    (
        Topic.GIVEN,
        r"\be[xc]std|\b(adm\w*|dose|dosing) date|^date (given|of (admin|dos))",
        r"^(?!.*(last|next|full|\bc(?!1 ?d1\b)\d+ ?d\d))",
    ),
    (
        Topic.DOSING,
        r"trt[se]dt|rfx(st|en)dt|(first|last) (dose|infusion)|\bc\d+ ?d\d|^(saffl|dosed|treated)$",
    ),
    (
        Topic.STOPPING,
        r"discon|\bdc[st]|\beot(dt|st|\b)|(off|end of) ?(treat|trt)|treatment end|replaced",
    ),
    (Topic.LEAVING, _LEAVING),
    (
        Topic.LAST_VISIT,
        rf"\bl(a|ate)?st ?(seen|cont|cnt|visit|alive|alv|follow|fu|known)|{DATA_CUT}",
    ),
    (
        Topic.BEFORE_START,
        r"^(date (of )?)?((informed )?consent(ed)?|icf?|enroll?ment|registration|screening)"
        r"( signed)?( ?date?)?$|^rficdt",
    ),
    (Topic.STATUS, r"status|disposition|\bds(decod|term)"),
    (Topic.RESPONSE, r"respon(se|der)|resp\b|respd|\brsp|\bc?bor\b|activity|recist"),
    (Topic.OCCURRED, r"occur|confirm|experienc|^(any|did|had|has)\b|^y(es)? ?no?$"),
    (Topic.CYCLE, r"^(\w+ )?cycle( no| number)?$"),
]
_OF_FIELDS = {
    "patient": Topic.PATIENT,
    "dlt_censored": Topic.DLT_CENSORING,
    **dict.fromkeys(("dlt", "dlt_flag"), Topic.DLT),
    **dict.fromkeys(("activity", "activity_flag", "response"), Topic.RESPONSE),
}


@lru_cache(2**12)
def topic_of(header: str) -> Topic:
    """Also of a qualifier's name."""
    text = spaced(header[:500])
    topics = (topic for topic, *signs in _SIGNS if all(re.search(sign, text) for sign in signs))
    return next(topics, Topic.TEXT)


class Searched(NamedTuple):
    table: Mapped
    topics: dict[int, Topic]  # of each column that the study does not ignore
    lists_dlts: bool = False  # by its name


def with_topics(table: Mapped, patients: Mapped, study: Study) -> Searched:
    cells = table.header.cells
    topics = {n: topic_of(table.header.text(n)) for n in range(table.width)}
    for n, label in enumerate(table.sheet.labels):
        if topics.get(n) == Topic.TEXT:
            topics[n] = topic_of(label)
    for n in topics if Topic.CYCLE in topics.values() else ():  # its other cycles are passed over
        if topic_of(f"cycle 1 {table.header.text(n)}") == Topic.INTAKE:
            topics[n] = Topic.INTAKE
    # ADaM says in CRIT1 what CRIT1FL flags.
    for n in (n for n, title in enumerate(cells) if re.fullmatch(r"(?i)crit\d+", title)):
        if Topic.DLT in map(topic_of, set(table.values(n))):
            topics |= dict.fromkeys(named(cells, f"{cells[n]}FL"), Topic.DLT)
    topics |= dict.fromkeys(patient_columns(cells, study), Topic.PATIENT)
    if table is patients:
        starts = (n for n in topics if headers.names_a_start(table.header.text(n), study.grid))
        topics |= dict.fromkeys(
            (n for n in starts if topics[n] in (Topic.GIVEN, Topic.TEXT)), Topic.DOSING
        )
    # A table like the patients', such as another site's, may have their headers.
    alike = {field: named(cells, patients.title(field)) for field in patients.columns}
    if sum(map(bool, alike.values())) > 3:
        topics |= dict.fromkeys(alike.get("start", ()), Topic.DOSING)
        topics |= {n: _OF_FIELDS[f] for f in alike.keys() & _OF_FIELDS for n in alike[f]}
    topics |= {n: _OF_FIELDS[field] for field, n in table.columns.items() if field in _OF_FIELDS}
    ignored = all_named(cells, study.listing.ignore)
    return Searched(table, {n: topic for n, topic in topics.items() if n not in ignored})


def patient_columns(cells: list[str], study: Study) -> list[int]:
    """From the surest on."""
    keys, told = list(map(headers.header_keys, cells)), study.listing.columns.patient
    tiers = [
        *([headers.header_keys(told)] if told else []),
        *headers.spellings(study.grid)["patient"],
    ]
    return [n for tier in tiers for n, names in enumerate(keys) if names & tier]


def _by_its_name(searched: Searched) -> Searched:
    """In a table "End of study", the header "Date" is short for "End of study date"."""
    table, topics = searched.table, dict(searched.topics)
    for n in (n for n, topic in topics.items() if topic == Topic.TEXT):
        in_full = topic_of(f"{table.sheet.name} {table.heading(n)}")
        is_bare = spaced(table.heading(n)) in ("date", "day", "reason")
        if in_full == Topic.INTAKE or (is_bare and in_full in (Topic.LEAVING, Topic.STOPPING)):
            topics[n] = in_full
    is_asked = {Topic.DLT, Topic.DLT_CENSORING} & set(map(topic_of, table.header.cells))
    return Searched(table, topics, topic_of(table.sheet.name) == Topic.DLT and not is_asked)


def other_table(sheet: Sheet, patients: Mapped, study: Study) -> Searched:
    """One that the study does not use. Without a header, it is all free text."""
    for row in sheet.rows[:HEADER_WITHIN]:
        names = patient_columns(row.cells, study)
        is_titles = sum(map(bool, row.cells)) > 1 and not any(
            re.search(r"\d\d|^\w?\d+$", cell) for cell in row.cells
        )
        if names or (is_titles and Topic.DLT in map(topic_of, row.cells)):
            columns = {"patient": names[0]} if names else {}
            table = Mapped.under(sheet, row)._replace(columns=columns)
            return _by_its_name(with_topics(table, patients, study))
    return with_topics(Mapped(sheet, Row(-1, []), sheet.rows), patients, study)
