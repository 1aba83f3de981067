"""The header of the patients' table, and the column of each field."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from jtite_jax.errors import InputError, refuse
from jtite_jax.listing.cells.sheet import HEADER_WITHIN, Row, Sheet
from jtite_jax.listing.mapping import headers
from jtite_jax.listing.mapping.long_tables import imputation_column, titles_of
from jtite_jax.listing.mapping.table import Mapped, all_named, named, naming_faults, refuse_header
from jtite_jax.listing.values import arms, responses, words
from jtite_jax.listing.values.stages import StageNames
from jtite_jax.study.listing import REPLACES, LongTable
from jtite_jax.study.study import Study

REQUIRED = ("patient", "dose1", "dose2", "start", "dlt", "activity")
EVENTS = ("dlt", "activity")
ONE_ROW_EACH = (
    "a listing needs one row for each patient, with the first DLT and the first response; "
    "for a row for each visit, event or parameter, give the study's listing.where, or its "
    "[listing.dlt] and [listing.activity]"
)
# These will do in place of an event's time, as long as none has happened.
_STAND_INS = {"dlt": ("dlt_flag",), "activity": ("activity_flag", "response")}
_DATED = headers.dated(
    "dlt dltonset firstdlt activity response firstresponse resp rsp bor bestresponse"
)

Matches = dict[str, list[list[int]]]  # for each field, its columns at each level of sureness


class HeaderRow(NamedTuple):
    fields: int  # of those that are needed, if a column of labels may give the doses
    sure_fields: int  # without that, and with those that the study names
    sheet: Sheet
    row: Row


def told_columns(study: Study) -> dict[str, str]:
    return {
        "left" if field == "last_seen" else field.removesuffix("_or_end"): title
        for field, title in study.listing.columns
        if title
    }


def matches(cells: list[str], study: Study, reserved: tuple[str, ...] = ()) -> Matches:
    """What the study names is settled; the usual spellings are tried on the other columns."""
    told = {field: named(cells, title) for field, title in told_columns(study).items()}
    taken = all_named(cells, (*study.listing.ignore, *reserved)).union(*told.values())
    keys = {n: headers.header_keys(cell) for n, cell in enumerate(cells) if n not in taken}
    fields: Matches = {}
    for field, spellings in headers.spellings(study.grid).items():
        tiers = [[n for n, names in keys.items() if names & tier] for tier in spellings]
        sure = {
            n for tier in tiers for n in tier if headers.is_certain(cells[n], field, study.grid)
        }
        tiers = [
            [n for n in tier if (n in sure) == first] for first in (True, False) for tier in tiers
        ]
        if field in told:  # an event's other columns may still be its flag or category
            tiers = [told[field], *(tiers if told[field] and field in EVENTS else ())]
        if any(tiers):
            fields[field] = list(filter(None, tiers))
    return fields


def varied_doses(study: Study) -> list[str]:
    """The fields of the drugs that have several."""
    return [f"dose{n}" for n, agent in enumerate(study.grid.pair, 1) if len(agent.doses) > 1]


def needed_fields(study: Study, joint: bool) -> tuple[str, ...]:
    """Those that the patients' table must have. Only a `joint` design needs activity."""
    spared = {*study.listing.long_tables, *([] if joint else ["activity"])}
    spared |= {"dose1", "dose2"} - set(varied_doses(study))
    spared |= {"dose1", "dose2", "start"} if study.listing.exposure else set()
    return tuple(field for field in REQUIRED if field not in spared)


def _missing(fields: Matches, needed: tuple[str, ...]) -> list[str]:
    return [field for field in needed if not fields.keys() & {field, *_STAND_INS.get(field, ())}]


def header_rows(sheets: list[Sheet], study: Study, needed: tuple[str, ...]) -> Iterator[HeaderRow]:
    for sheet in sheets:
        for row in sheet.rows[:HEADER_WITHIN]:
            fields = matches(row.cells, study)
            missing = _missing(fields, needed)
            has_labels = "patient" in fields and (
                fields.keys() & {"arm", "cohort"} or study.listing.dose_labels
            )
            labelled = [field for field in missing if has_labels and field.startswith("dose")]
            sure, told = len(needed) - len(missing), len(fields.keys() & told_columns(study))
            yield HeaderRow(sure + len(labelled), sure + told, sheet, row)


def find_header(offered: list[Sheet], study: Study, source: str, needed: tuple[str, ...]) -> Mapped:
    """On the one of these sheets that has a listing."""
    rows = list(header_rows(offered, study, needed))
    best = max(rows, key=lambda row: row[:2], default=None)
    if best is None or best.fields < 1:
        if faulty := next((sheet for sheet in offered if sheet.fault and not sheet.rows), None):
            raise refuse(source, [faulty.at(faulty.fault)])
        which = next((f" in {s.title}" for s in offered if s.name and not s.in_workbook), "")
        raise InputError(
            f"{source}: has no header row{which}; it needs a row for each patient, and the columns "
            f"{', '.join(needed)}, or their names in the study's [listing] table"
        )
    rivals = dict.fromkeys(f"'{row.sheet.name}'" for row in rows if row[:2] == best[:2])
    if best.fields == len(needed) and len(rivals) > 1:
        raise InputError(
            f"{source}: the sheets {', '.join(rivals)} each hold a listing; choose with --sheet"
        )
    return Mapped.under(best.sheet, best.row)


def map_patients(
    table: Mapped, study: Study, source: str, needed: tuple[str, ...], within: list[LongTable]
) -> tuple[Mapped, Matches]:
    """With its columns; and all that each field's names match. `within` are the long tables in its rows."""
    cells, settings = table.header.cells, study.listing
    reserved = tuple(title for long in within for title in titles_of(long).values())
    fields = matches(cells, study, reserved)
    for field in (field for role in settings.long_tables for field in REPLACES[role]):
        fields.pop(field, None)
    _keep_stages(table, fields, study)
    labels = _labels(table, fields, study)
    fields.pop("arm", None)
    if labels and _needs_labels(labels, fields, study):
        fields = {field: tiers for field, tiers in fields.items() if not field.startswith("dose")}
        fields["arm"], needed = labels, tuple(f for f in needed if not f.startswith("dose"))
    faults = list(_absences(table, fields, needed, study))
    for event in EVENTS:
        _sort_by_content(table, fields, event, study)
    for agent in (1, 2):
        _prefer_amounts(cells, fields, agent, study)
    table = table._replace(columns={field: tiers[0][0] for field, tiers in fields.items()})
    faults += _clashes(table, fields, study)
    refuse_header(table.sheet, table.header, faults, source)
    imputed = imputation_column(cells, table.title("dlt")) if "dlt" in fields else {}
    # A filter's column may hold a field too, so it is not reserved.
    spoken_for = all_named(
        cells, (*reserved, *(title for long in within for title in long.where or ()))
    )
    table = table._replace(columns={**table.columns, **imputed}, spoken_for=frozenset(spoken_for))
    return table.filtered_by(settings.where), fields | {"arm": labels}


def _keep_stages(table: Mapped, fields: Matches, study: Study) -> None:
    """A column of that name is far more often the tumour's stage, so its cells must name one of ours."""
    if study.listing.columns.stage:
        return
    names, tiers = StageNames(study), fields.pop("stage", [])

    def has_stages(column: int) -> bool:
        return any(map(names.in_a_column, set(table.values(column))))

    if (names.later or study.listing.stage_labels) and (
        kept := list(filter(None, (list(filter(has_stages, tier)) for tier in tiers)))
    ):
        fields["stage"] = kept


def _labels(table: Mapped, fields: Matches, study: Study) -> list[list[int]]:
    """The columns that may spell both doses."""
    tiers, settings = fields.get("arm", []), study.listing
    if settings.columns.arm:
        return tiers
    tiers = tiers + fields.get("cohort", [])
    if settings.dose_labels:
        tiers += [[n] for n in range(len(table.header.cells))]

    def has_labels(column: int) -> bool:
        return any(arms.speaks_of_doses(text, study) for text in set(table.values(column)))

    return [
        kept for tier in tiers if (kept := [n for n in tier if not table.body or has_labels(n)])
    ]


def _needs_labels(labels: list[list[int]], fields: Matches, study: Study) -> bool:
    """They give the doses only where those have no columns of their own."""
    # A single agent's column "Dose" may hold labels.
    is_the_doses = study.listing.dose_labels and labels[:1] == fields.get("dose1", [])[:1]
    return bool(
        study.listing.columns.arm or is_the_doses or not fields.keys() >= set(varied_doses(study))
    )


def _absences(
    table: Mapped, fields: Matches, needed: tuple[str, ...], study: Study
) -> Iterator[str]:
    cells, settings = table.header.cells, study.listing
    titles = [(f"columns.{field}", title) for field, title in settings.columns if title]
    yield from naming_faults(
        cells, [*titles, *(("where", title) for title in settings.where or ())]
    )
    missing = [field for field in _missing(fields, needed) if field not in told_columns(study)]
    if not missing:
        return
    yield from (f"has no column '{field}'" for field in missing)
    if "patient" not in fields and "start" in missing and "dose1" in fields:
        yield (
            "seems to hold counts of patients; the designs need a row for each patient, with "
            "the start and the time of each event"
        )
    elif (
        "patient" in fields
        and max(Counter(table.values(fields["patient"][0][0])).values(), default=0) > 1
    ):
        yield f"has several rows for one patient; {ONE_ROW_EACH}"
    if any(field.startswith("dose") for field in missing):
        yield (
            "for doses in arms' labels, give the study's listing.dose_labels; for those in another "
            "table, its [listing.exposure]"
        )
    yield (
        f"its columns are {', '.join(cells)[:300]}; the study can name them, as in "
        f"listing.columns.{missing[0]} = 'HEADER'"
    )


def _sort_by_content(table: Mapped, fields: Matches, event: str, study: Study) -> None:
    """A column named just `DLT` or `Response` may hold times, flags or categories."""
    flag, tiers = f"{event}_flag", fields.pop(event, [])

    def is_wording(text: str) -> bool:
        is_words = not re.search(r"\d", text) and words.flag(text) is None
        return is_words or responses.is_category(text, study.listing)

    def kind(column: int) -> str:
        values = table.values(column)
        if event in told_columns(study) and column in tiers[0]:
            return "told"
        if headers.header_keys(table.header.cells[column]) & _DATED:
            return "dated"
        if event == "activity" and any(map(is_wording, values)):
            return "response"
        if column in fields.get(flag, [[]])[0] or (values and None not in map(words.flag, values)):
            return flag
        return "times" if values else "empty"

    kinds = {column: kind(column) for tier in tiers for column in tier}
    best = next(
        (kind for kind in ("told", "dated", "times", "empty", flag) if kind in kinds.values()), None
    )
    if times := [kept for tier in tiers if (kept := [n for n in tier if kinds[n] == best])]:
        fields[event] = times
    for column, held in kinds.items():
        is_bare = words.key(table.header.cells[column]) == event
        field = flag if is_bare and held == "times" else held
        if times and column in times[0]:
            if fields.get(flag) == [[column]]:
                del fields[flag]
        elif field in _STAND_INS[event] and field not in fields:
            fields[field] = [[column]]


def _prefer_amounts(cells: list[str], fields: Matches, agent: int, study: Study) -> None:
    """Levels beside them are only checked."""
    tiers = fields.get(f"dose{agent}", [])
    levels = [n for tier in tiers for n in tier if headers.names_levels(cells[n], study.grid)]
    amounts = [kept for tier in tiers if (kept := [n for n in tier if n not in levels])]
    if amounts and levels:
        fields[f"dose{agent}"], fields[f"level{agent}"] = amounts, [levels[:1]]


def _clashes(table: Mapped, fields: Matches, study: Study) -> Iterator[str]:
    for field, tiers in fields.items():
        title = table.title(field)
        meanings = {other for other, n in table.columns.items() if n == table.columns[field]}
        titles = " and ".join(f"'{table.header.cells[n]}'" for n in tiers[0])
        if len(tiers[0]) > 1:
            yield f"columns {titles} could each be '{field}'; name one as listing.columns.{field}"
        elif len(meanings) > 1 and not meanings <= {"arm", "cohort", "stage"}:
            yield f"column {titles} has two meanings; name that of '{field}' in the study's listing.columns"
        elif fault := headers.unit_fault(field, title, study.grid) or headers.inverts(field, title):
            yield f"column {titles} {fault}"
    for event in EVENTS:
        is_explained = fields.keys() & {*_STAND_INS[event], f"{event}_censored"}
        if getattr(study.listing.columns, f"{event}_or_end") and not is_explained:
            yield (
                f"has no column that says whether listing.columns.{event}_or_end is an event; name it as "
                f"listing.columns.{event}_flag"
            )
