"""Which row, of which sheet, is the header of the patients' table."""

from collections.abc import Iterator
from typing import NamedTuple

from jtite_jax.errors import InputError, refuse
from jtite_jax.listing.columns import Layout, below, lay_out, matches, missing_fields, needed_fields
from jtite_jax.listing.sheets import HEADER_WITHIN, Row, Sheet
from jtite_jax.study.study import Study


class Candidate(NamedTuple):
    fields: int  # of those that are needed, if a column of labels may give the doses
    sure_fields: int  # without that
    sheet: Sheet
    row: Row


def candidates(sheets: list[Sheet], study: Study, needed: tuple[str, ...]) -> Iterator[Candidate]:
    for sheet in sheets:
        for row in sheet.rows[:HEADER_WITHIN]:
            found = matches(row.cells, study)
            missing = missing_fields(found, needed)
            has_labels = "patient" in found and (
                found.keys() & {"arm", "cohort"} or study.listing.dose_labels
            )
            labelled = [field for field in missing if has_labels and field.startswith("dose")]
            sure = len(needed) - len(missing)
            yield Candidate(sure + len(labelled), sure, sheet, row)


def find_layout(
    offered: list[Sheet],
    study: Study,
    source: str,
    joint: bool,
    hidden: list[str],
    reserved: tuple[str, ...],
) -> Layout:
    """On the one of these sheets that has a listing.

    `hidden` names the sheets that are not offered, and `reserved` the columns of long tables there.
    """
    needed = needed_fields(study, joint)
    options = list(candidates(offered, study, needed))
    best = max(options, key=lambda own: own[:2], default=None)
    hidden = [f"the hidden sheet '{name}' is read only with --sheet" for name in hidden]
    if best is None or best.fields < 1:
        raise _no_header(offered, source, needed, hidden)
    rivals = dict.fromkeys(own.sheet.name for own in options if own[:2] == best[:2])
    if best.fields == len(needed) and len(rivals) > 1:
        names = ", ".join(f"'{name}'" for name in rivals)
        raise InputError(f"{source}: the sheets {names} each hold a listing; choose with --sheet")

    sheet, header = best.sheet, best.row
    layout, problems = lay_out(
        Layout(sheet, header, below(sheet, header), {}), study, needed, reserved
    )
    if problems or sheet.fault:
        placed = [f"row {header.number}: {own}" for own in problems + (hidden if problems else [])]
        raise refuse(source, [sheet.at(own) for own in (*placed, sheet.fault) if own])
    return layout


def _no_header(
    offered: list[Sheet], source: str, needed: tuple[str, ...], hidden: list[str]
) -> InputError:
    if faulty := next((own for own in offered if own.fault and not own.rows), None):
        return refuse(source, [faulty.at(faulty.fault)])
    which = next((f" in {own.title}" for own in offered if own.name and not own.in_workbook), "")
    advice = (
        f"it needs a row for each patient, and the columns {', '.join(needed)}, or their names in "
        "the study's [listing] table"
    )
    return InputError("; ".join([f"{source}: has no header row{which}", advice, *hidden]))
