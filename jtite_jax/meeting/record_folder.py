"""The meeting record on disk: a folder for each meeting, which appears whole and is never changed."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from jtite_jax.errors import InputError, refuse
from jtite_jax.files import PARTIAL_SUFFIX, decode, locked, read_bytes, write_text
from jtite_jax.listing.mapping.mapping import RECORDED_COLUMNS
from jtite_jax.listing.read import Listing
from jtite_jax.listing.values.clock import Clock
from jtite_jax.meeting.recommendation import Recommendation
from jtite_jax.meeting.record import MeetingRecord
from jtite_jax.results.spreadsheet import write_csv
from jtite_jax.study.messages import explain

RECORD_FORMAT = 1
MAX_MEETINGS = 2000
ANSWER, PAGE, STUDY, PATIENTS = "meeting.json", "meeting.html", "study.toml", "patients.csv"
MEETING_NAME = re.compile(r"(\d{3,4})_(\d{4}-\d\d-\d\d|day_).*")
_PARTIAL = f".meeting{PARTIAL_SUFFIX}"


class RecordFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.folders = sorted(
            (int(match[1]), folder)
            for folder in path.iterdir()
            if (match := MEETING_NAME.fullmatch(folder.name)) and folder.is_dir()
        )
        if len(self.folders) >= MAX_MEETINGS:
            raise InputError(f"{path}: has reached the limit of {MAX_MEETINGS:,} meetings")
        for expected, (number, folder) in enumerate(self.folders, 1):
            if number != expected:
                cause = (
                    f"meeting {expected} is missing"
                    if number > expected
                    else f"{folder.name} repeats a number"
                )
                raise InputError(f"{path}: {cause}; restore the record from a copy")
        self.meetings = [_read(folder / ANSWER) for _, folder in self.folders]

    def require_to_follow(self, listing: Listing) -> None:
        if not self.meetings:
            return
        last, folder = self.meetings[-1], self.folders[-1][1]
        if last.dated != listing.clock.dated:
            raise InputError(
                f"{folder}: is as of {last.as_of}; a record has dates throughout, or days"
            )
        if listing.as_of < last.day:
            raise InputError(
                f"{folder}: is as of {last.as_of}, which is after {listing.clock.show(listing.as_of)}. "
                "To look at a past day, leave out --record; if that meeting's date was a slip, move "
                "its folder out of the record"
            )

    def add(
        self, advice: Recommendation, record: MeetingRecord, write_page: Callable[[Path], object]
    ) -> Path:
        """The same meeting again adds nothing."""
        if self.meetings and self.meetings[-1] == record:
            return self.folders[-1][1]
        name = f"{len(self.folders) + 1:03}_{re.sub(r'[ :]', '_', record.as_of)}"
        partial = self.path / _PARTIAL
        content = advice.to_dict() | {
            "minutes": record.model_dump(mode="json", exclude_defaults=True)
        }
        content = {"format_version": RECORD_FORMAT, "sha256": _digest(content)} | content
        try:
            shutil.rmtree(partial, ignore_errors=True)  # of a meeting that was killed
            partial.mkdir()
            write_text(partial / ANSWER, json.dumps(content, allow_nan=False) + "\n")
            write_text(partial / STUDY, advice.study.to_toml())
            write_csv(partial / PATIENTS, _as_listing(record, len(advice.study.grid.agents)))
            write_page(partial / PAGE)
            os.rename(partial, self.path / name)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from None
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        return self.path / name


@contextmanager
def open_record(path: Path) -> Iterator[RecordFolder]:
    with locked(path, "another meeting is being recorded in this folder"):
        yield RecordFolder(path)


def _digest(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _read(file: Path) -> MeetingRecord:
    mend = "restore it from a copy"
    text = decode(read_bytes(file, 100), str(file))
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file}: damaged: {error}; {mend}") from None
    if not isinstance(content, dict) or not isinstance(
        version := content.pop("format_version", None), int
    ):
        raise InputError(f"{file}: not the record of a meeting; {mend}")
    if version != RECORD_FORMAT:
        raise InputError(
            f"{file}: has format {version}, and this release reads {RECORD_FORMAT}; upgrade jtite-jax"
        )
    if content.pop("sha256", None) != _digest(content):
        raise InputError(f"{file}: was changed after its meeting; {mend}")
    try:
        return MeetingRecord.model_validate(content.get("minutes"))
    except ValidationError as error:
        raise refuse(f"{file}: damaged", explain(error, MeetingRecord), most=5) from None


def _as_listing(record: MeetingRecord, agents: int) -> pd.DataFrame:
    """For people. It has our own columns, so it can be read again."""
    clock = Clock(record.dated, whole_days=False, conventions=())

    def time(*days: float | None) -> str | float | None:
        day = min((day for day in days if day is not None), default=None)
        return clock.show(day) if day is not None and record.dated else day

    rows = [
        [
            name,
            *patient.amounts[:agents],
            time(patient.start),
            time(patient.dlt, patient.dlt_censored),
            None
            if patient.dlt is None and patient.dlt_censored is None
            else int(patient.dlt is None),
            time(patient.activity, patient.activity_censored),
            None
            if patient.activity is None and patient.activity_censored is None
            else int(patient.activity is None),
            time(patient.last_seen),
            time(patient.last_contact),
            "yes" if patient.evaluable else "no",
            patient.cohort,
        ]
        for name, patient in record.patients.items()
    ]
    return pd.DataFrame(
        rows, columns=["patient", *("dose1", "dose2")[:agents], *RECORDED_COLUMNS], dtype=object
    )
