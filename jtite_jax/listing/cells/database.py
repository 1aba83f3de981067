"""The tables of a file, of a folder or of DataFrames."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from jtite_jax.blocks import listed
from jtite_jax.errors import InputError, refuse, suggestion
from jtite_jax.files import decode, read_bytes
from jtite_jax.listing.cells import sas
from jtite_jax.listing.cells.dataset_json import read_dataset_json
from jtite_jax.listing.cells.sheet import MAX_LISTING_MEGABYTES, Sheet, frame_sheet
from jtite_jax.listing.cells.text import read_text

MAX_TABLES, MAX_FOLDER_MEGABYTES = 100, 200
_TABLES = r"\.(csv|tsv|tab|txt|xls[xm]|xpt|cpt|sas7bdat|(nd)?json)"
_DOCUMENTS = r"\.(pdf|docx?|rtf|od[tp]|pptx?|md|html?|toml|png|jpe?g|gif|svg|tiff?|bmp|webp|heic)"
# ~$ is Excel's lock, and define.xml is CDISC's dictionary.
_SYSTEM_FILES = r"(\.|~\$).*|thumbs\.db|desktop\.ini|__macosx|define[\w-]*\.x[ms]l"
_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_NOT_READ = "is of a kind that is not read; save it as CSV or xlsx"

ListingSource: TypeAlias = str | PathLike[str] | pd.DataFrame | Mapping[str, pd.DataFrame]


class Database(NamedTuple):
    source: str
    sha256: str | None  # of its files' bytes
    sheets: list[Sheet]  # one that could not be opened has a fault

    @property
    def names(self) -> list[str]:
        return [sheet.name for sheet in self.sheets]

    def table(self, name: str, named_by: str) -> Sheet:
        named = [sheet for sheet in self.sheets if sheet.name == name]
        named = named or [sheet for sheet in self.sheets if sheet.is_called(name)]
        # A twin that is passed over is still searched, or named as unread.
        named = [s for s in named if not (s.fault or s.name.casefold().endswith("json"))] or named
        if len(named) > 1:
            names = listed([sheet.name for sheet in named])
            raise refuse(self.source, [f"{named_by}: '{name}' could be {names}; name one"])
        if not named:
            hint = (
                suggestion(name, self.names) if any(self.names) else "give the folder of all tables"
            )
            raise refuse(self.source, [f"has no table '{name}', which {named_by} names; {hint}"])
        return named[0]


def read_cells(patients: ListingSource, ignored: Iterable[str], encoding: str | None) -> Database:
    if isinstance(patients, pd.DataFrame):
        return Database("patients", None, [frame_sheet(patients)])
    if isinstance(patients, Mapping):
        return Database("patients", None, _frames(patients, ignored))
    if not isinstance(patients, str | PathLike):
        raise InputError(
            "patients must be the path of a listing or of a folder of tables, a pandas DataFrame, "
            "or a dictionary of DataFrames"
        )
    source, path = str(patients), Path(patients).expanduser()
    if path.is_dir():
        return _folder(path, source, ignored, encoding)
    content = read_bytes(path, MAX_LISTING_MEGABYTES)
    sheets, aliases = _sheets(content, source, encoding), (Path(source).stem,)
    _require_few(len(sheets), source)
    sheets = [sheet if sheet.in_workbook else sheet._replace(aliases=aliases) for sheet in sheets]
    return Database(source, hashlib.sha256(content).hexdigest(), sheets)


def _sheets(content: bytes, source: str, encoding: str | None) -> list[Sheet]:
    """A file's kind is told from its first bytes, and not from its name."""
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{source}: an .xls or password-protected workbook; save it as plain xlsx")
    if content.startswith(_ZIP):
        from jtite_jax.listing.cells.workbook import read_workbook  # openpyxl is slow to import

        return read_workbook(content, source)
    if content.startswith(sas.SIGNATURES):
        return [sas.read_sas(content, source, encoding)]
    text = decode(content, source, encoding)
    is_json = re.match(r'\s*(\{\s*"|\[\s*[{\["])', text)
    return [read_dataset_json(text.lstrip(), source) if is_json else read_text(text)]


def _require_few(tables: int, source: str) -> None:
    if not 0 < tables <= MAX_TABLES:
        cause = f"{tables:,} tables; the limit is {MAX_TABLES}" if tables else "no table"
        raise InputError(f"{source}: has {cause}")


def _frames(frames: Mapping[str, pd.DataFrame], ignored: Iterable[str]) -> list[Sheet]:
    _require_few(len(frames), "patients")
    sheets = []
    for name, frame in frames.items():
        if not (name and isinstance(name, str) and isinstance(frame, pd.DataFrame)):
            raise InputError(f"patients: {name!r:.60} must be a table's name, with a DataFrame")
        blank = Sheet([], name)
        sheets.append(
            blank if any(map(blank.is_called, ignored)) else frame_sheet(frame)._replace(name=name)
        )
    return sheets


def may_hold_data(path: Path) -> bool:
    if re.fullmatch(_SYSTEM_FILES, path.name.casefold()):
        return False
    if path.is_dir():  # unless it is empty, or a record of meetings
        return any(path.glob("*")) and not any(path.glob("*/meeting.json"))
    return not re.fullmatch(_DOCUMENTS, path.suffix.casefold())


def _folder(folder: Path, source: str, ignored: Iterable[str], encoding: str | None) -> Database:
    try:
        files = sorted(filter(may_hold_data, folder.iterdir()))
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror}") from None
    tables = [file for file in files if re.fullmatch(_TABLES, file.suffix.casefold())]
    _require_few(len(tables), source)
    stems = Counter(file.stem.casefold() for file in tables)
    blanks = {}
    for file in files:
        name = file.stem if file in tables and stems[file.stem.casefold()] == 1 else file.name
        blanks[file] = Sheet([], name, aliases=(file.stem, file.name), is_table=file in tables)
    wanted = [file for file in tables if not any(map(blanks[file].is_called, ignored))]
    if sum(file.stat().st_size for file in wanted if file.exists()) > MAX_FOLDER_MEGABYTES * 2**20:
        raise InputError(
            f"{source}: its tables are larger than the limit of {MAX_FOLDER_MEGABYTES} MB; name those "
            "that hold no DLTs in the study's listing.ignore"
        )
    digest, sheets = hashlib.sha256(), []
    for file, blank in blanks.items():
        if file not in wanted or not file.is_file():
            sheets.append(blank._replace(fault="is a folder" if file.is_dir() else _NOT_READ))
            continue
        try:
            content = read_bytes(file, MAX_LISTING_MEGABYTES)
            digest.update(file.name.encode(errors="replace") + hashlib.sha256(content).digest())
            sheets += _named(_sheets(content, str(file), encoding), blank)
        except InputError as error:  # which matters only if the table is needed
            fault = str(error).removeprefix(f"{file}: ")
            sheets.append(blank._replace(fault=fault, is_table=file.suffix.casefold() != ".json"))
    return Database(source, digest.hexdigest(), sheets)


def _named(sheets: list[Sheet], file: Sheet) -> list[Sheet]:
    sheets = [sheet for sheet in sheets if sheet.rows or sheet.fault] or sheets[:1]
    return [
        sheet._replace(
            name=f"{file.name}:{sheet.name}" if sheets[1:] else file.name,
            aliases=(*file.aliases, sheet.name),
        )
        for sheet in sheets
    ]
