"""A meeting's uploads, which lie in memory, as the files and folders that `recommend` reads."""

import io
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from jtite_jax.app.uploads import Files
from jtite_jax.errors import InputError, printable, refuse
from jtite_jax.files import Upload
from jtite_jax.listing.cells.database import MAX_FOLDER_MEGABYTES, may_hold_data
from jtite_jax.meeting.record_folder import ANSWER, MAX_MEETINGS, MEETING_NAME


@contextmanager
def workplace() -> Iterator[Path]:
    """It lasts for one job."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            yield Path(folder)
    except OSError as error:
        raise InputError(f"the uploads cannot be laid out on disk: {error.strerror}") from None


def lay_out_listing(files: Files, folder: Path) -> Upload:
    """One file as it is, and several as a folder of tables."""
    if len(files) == 1:
        [(name, content)] = files.items()
        (folder / "listing").write_bytes(content)
        return Upload(folder / "listing", name)
    (tables := folder / "tables").mkdir()
    for name, content in files.items():
        # A folder's reader passes over documents, but these files were chosen.
        if PureWindowsPath(name).name != name or not may_hold_data(tables / name):
            raise refuse(
                name, ["is not a table; choose CSV, TSV, xlsx, xpt, sas7bdat or JSON files"]
            )
        (tables / name).write_bytes(content)
    return Upload(tables, "the uploaded tables")


class Record(NamedTuple):
    """A zip file of a meeting record, as a folder that holds what a meeting reads of it."""

    path: Path
    name: str = "the record"
    content: bytes = b""
    prefix: str = "record/"  # of its meetings in the zip file
    meetings: frozenset[str] = frozenset()  # those that were uploaded

    def in_its_words(self, error: InputError) -> InputError:
        """With the upload's name for the folder's, and the page's remedy for the command's."""
        text = str(error).replace(str(self.path), printable(self.name))
        return InputError(text.replace("leave out --record", "remove the record"))

    def zipped(self) -> bytes:
        """All that was uploaded, and any meeting that has been added."""
        content = io.BytesIO(self.content)
        with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
            for file in sorted(self.path.glob("*/*")):
                if file.parent.name not in self.meetings:
                    archive.write(file, f"{self.prefix}{file.parent.name}/{file.name}")
        return content.getvalue()


def lay_out_record(files: Files | None, folder: Path) -> Record:
    """Without an upload, it is a new one."""
    (path := folder / "record").mkdir()
    if not files:
        return Record(path)
    [(name, content)] = files.items()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _unpack(archive, Record(path, name, content))
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise refuse(name, [f"cannot be read as a zip file of a record: {error}"]) from None


def _unpack(archive: zipfile.ZipFile, record: Record) -> Record:
    prefixes, meetings, answers = set(), set(), dict[str, zipfile.ZipInfo]()
    for entry in archive.infolist():
        *above, last = entry.filename.replace("\\", "/").split("/")
        if above and MEETING_NAME.fullmatch(above[-1]) and "__MACOSX" not in above:
            prefixes.add("".join(f"{part}/" for part in above[:-1]))
            meetings.add(above[-1])
            answers |= {above[-1]: entry} if last == ANSWER else {}
    if len(prefixes) != 1:
        cause = "several records" if prefixes else "no recorded meeting"
        raise refuse(record.name, [f"holds {cause}; zip the folder of one record"])
    size = sum(entry.file_size for entry in answers.values())
    if len(meetings) > MAX_MEETINGS or size > MAX_FOLDER_MEGABYTES * 2**20:
        limit = f"{MAX_MEETINGS:,} meetings and {MAX_FOLDER_MEGABYTES} MB"
        raise refuse(record.name, [f"is beyond the limit of {limit}"])
    for name in meetings:
        (record.path / name).mkdir()
        if name in answers:
            (record.path / name / ANSWER).write_bytes(archive.read(answers[name]))
    return record._replace(prefix=prefixes.pop(), meetings=frozenset(meetings))
