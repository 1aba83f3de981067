"""A decision's page and record as downloads, and the word on which record they continue."""

import hashlib
import json
from collections.abc import Callable
from functools import partial
from io import BytesIO
from typing import NamedTuple
from zipfile import is_zipfile

import jtite_jax as jt
from jtite_jax.app import downloads
from jtite_jax.app.page import Marks, Page, attempt
from jtite_jax.app.work import Outcome
from jtite_jax.blocks import listed

_NO_RECORD = (
    "No record is in use, so a stop from an earlier meeting may be missed. Unless this is the trial's "
    "first meeting, upload its record."
)
_NEW_RECORD = "No record is in use, so the record that you download here has no earlier meeting."


class Version(NamedTuple):
    """Of a meeting's files. It holds no patient data, so it may outlast them."""

    as_of: str
    answer_sha256: str
    record_sha256: str | None  # of the one in use

    def is_outdated_by(self, now: "Version") -> bool:
        """A later meeting leaves it as true as it was; only another answer for its own day does not."""
        return self.as_of == now.as_of and self.answer_sha256 != now.answer_sha256


def server(page: Page, decision: Callable[[], Outcome]) -> None:
    state = page.state

    def version() -> Version:
        advice, record = decision().value[0], state.record()
        # The name of the listing's file is no part of the answer.
        answer = json.dumps(advice.to_dict() | {"listing": None}).encode()
        record_sha256 = _sha256(*record.values()) if isinstance(record, dict) else None
        return Version(advice.as_of, _sha256(answer), record_sha256)

    offer = partial(
        downloads.offer, page, slow=True, version=version, is_outdated=Version.is_outdated_by
    )
    offer("page", "meeting.html", lambda: decision().value[0], jt.write_report)
    saved_record = offer(
        "new_record",
        "record.zip",
        lambda: decision().value[1],
        lambda content, path: path.write_bytes(content),
        note=lambda: (
            "Upload it at the next meeting. A recorded stop stands, so take it once the data are agreed."
        ),
    )

    def marks() -> Marks:
        record, saved, now = state.record(), saved_record(), attempt(version)
        if not isinstance(record, dict):
            to_save = (
                {"record_to_save": ("warning", _NEW_RECORD)} if isinstance(now, Version) else {}
            )
            return {"record_in_use": ("warning", _NO_RECORD)} | to_save
        if not all(is_zipfile(BytesIO(content)) for content in record.values()):
            return {"record_in_use": ("error", f"{listed(list(record))} is not a zip file.")}
        in_use = f"The record in use is {listed(list(record))}."
        is_another_day = saved and isinstance(now, Version) and saved.as_of != now.as_of
        if is_another_day and saved.record_sha256 == now.record_sha256:
            lack = f"{in_use} It is not the one that you saved at the meeting as of {saved.as_of}."
            return dict.fromkeys(("record_in_use", "record_to_save"), ("warning", lack))
        return {"record_in_use": ("note", in_use)}

    page.mark(marks)


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
