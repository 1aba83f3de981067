"""A listing as it was understood."""

from collections.abc import Iterator
from math import inf

from jtite_jax.blocks import Block, Heading, Table, Text, counted, listed
from jtite_jax.listing.read import Origin
from jtite_jax.listing.roster import Roster
from jtite_jax.study.fields import dose_name
from jtite_jax.study.timing import BACKFILL


def origin_text(origin: Origin) -> Text:
    used = [
        (field if title == field else f"{field} from '{title}'")
        + " as levels" * (field in origin["levels"])
        for field, title in origin["columns"].items()
    ]
    sheet = f", sheet '{origin['sheet']}'" * bool(origin["sheet"])
    text = f"Read from {origin['file']}{sheet}. Columns used: {', '.join(used)}. "
    text += f"Columns not used: {listed(origin['unused_columns'], 60) or 'none'}."
    if origin["not_responses"]:
        text += (
            " By their category, these patients' times are no responses: "
            f"{listed(origin['not_responses'])}."
        )
    return Text(
        text
        + f" Sheets not used: {listed(origin['unused_sheets'])}." * bool(origin["unused_sheets"])
    )


def roster_blocks(roster: Roster) -> Iterator[Block]:
    listing, rows = roster.listing, []
    yield Heading(
        f"{counted(len(roster.patients), 'patient')} as of {listing.clock.show(listing.as_of)}"
    )
    for caution in listing.cautions:
        yield Text(f"Caution ({caution['code']}): {caution['text']}", "warning")
    for patient, cohort in roster.as_listed():
        dlt, activity, left, contact = (
            roster.show(patient.entry + span) if span < inf else ""
            for span in (
                patient.dlt_after,
                patient.activity_after,
                patient.left_after,
                patient.toxicity_known_for,
            )
        )
        if dlt:
            status = "DLT in cycle 1" if patient.dlt_after <= 1 else "later DLT"
        elif left:
            status = "not evaluable" if patient.leaves_unevaluated else f"left {left}"
        elif contact:
            status = f"known to {contact}"
        else:
            done = roster.now - patient.entry
            status = (
                "complete" if done >= roster.study.trial.cycles else f"in cycle {int(done) + 1}"
            )
        number = "backfill" if cohort == BACKFILL else str(cohort + 1)
        rows.append(
            [
                patient.name,
                number,
                dose_name(patient.dose),
                roster.show(patient.entry),
                dlt,
                activity,
                status,
            ]
        )
    header = ["patient", "cohort", "dose", "start", "DLT", "response", "follow-up"]
    grid = roster.study.grid
    doses = sorted({patient.dose for patient in roster.patients})
    footer = " ".join(f"{dose_name(dose)} is {grid.describe(dose)}." for dose in doses)
    yield Table(header, rows, labels=len(header), footer=footer)
    for note in roster.notes:
        yield Text(f"Note: {note}")
    yield origin_text(listing.origin)
