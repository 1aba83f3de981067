"""What is kept of one meeting, as the next ones read it."""

from pydantic import BaseModel, ConfigDict

from jtite_jax.listing.read import Listing
from jtite_jax.listing.records.record import Record
from jtite_jax.listing.records.rows import Names
from jtite_jax.listing.roster import Roster
from jtite_jax.study.study import Study, resolved, to_toml


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True)


class RecordedPatient(_Part):
    """A patient as understood then. Times are days on the listing's clock, and none is later."""

    amounts: tuple[float, float]
    cohort: str | None
    evaluable: bool
    start: float
    dlt: float | None
    activity: float | None
    last_seen: float | None  # when the patient left
    last_contact: float | None
    dlt_censored: float | None
    activity_censored: float | None

    @classmethod
    def of(cls, record: Record, study: Study, as_of: float) -> "RecordedPatient":
        fields = record._asdict() | {
            "amounts": study.grid.amounts(record.dose),
            "last_seen": record.left,
        }
        later = [name for name, day in fields.items() if isinstance(day, float) and day > as_of]
        return cls.model_validate(fields | dict.fromkeys(later))


class MeetingRecord(_Part):
    as_of: str
    day: float
    dated: bool
    design: str
    study: str  # as `deciding_study` gives it
    max_patients: int
    release: str
    patients: dict[str, RecordedPatient]
    # The answer.
    step: str  # its name
    action: str
    dose: tuple[int, int] | None
    amounts: tuple[float, float] | None
    candidates: list[tuple[float, float]]
    stop_reason: str | None
    enrolment_ended: bool
    decision: str
    reason: str
    ending: str | None  # why enrolment is over
    counts: tuple[int, int, int, int]  # as the log has them
    unreliable: bool
    near_tie: bool
    cautions: list[str]
    inputs_sha256: str
    code: str | None = None  # the checksum of a registered method
    forward: list[tuple[float, float]] = []  # to the randomised stage, from the least toxic up
    closed: list[tuple[float, float]] = []  # those of them that are closed

    @property
    def ends(self) -> bool:
        return self.action == "stop" or self.enrolment_ended


def known_patients(roster: Roster) -> dict[str, RecordedPatient]:
    records = (roster.records[place] for place in roster.as_listed())
    return {
        row.patient: RecordedPatient.of(row, roster.study, roster.listing.as_of) for row in records
    }


def as_named_in(listing: Listing, record: MeetingRecord) -> MeetingRecord:
    """A spreadsheet may have turned 001 into 1 since."""
    today, then = Names(row.patient for row in listing.records), Names(record.patients)

    def renamed(name: str) -> str:
        now = today.find(name)
        return now if now and then.find(now) == name else name

    patients = {renamed(name): patient for name, patient in record.patients.items()}
    return record.model_copy(update={"patients": patients})


def deciding_study(study: Study, design: str) -> str:
    """The tables that bear on a decision, as a study file with every default written out."""
    tables = resolved(study.model_copy(update={"scenarios": {}}))
    kept = {
        key: tables[key]
        for key in (
            "format_version",
            "grid",
            "trial",
            "rules",
            "optimisation",
            "accrual",
            "scoring",
        )
        if key in tables
    }
    late = {key: value for key, value in tables["listing"].items() if key == "late_days"}
    return to_toml(kept | {"designs": {design: tables["designs"][design]}, "listing": late})
