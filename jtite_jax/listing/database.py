"""Step 1: the tables of a file, of a folder or of DataFrames, as cells."""

import hashlib
from collections import Counter
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from jtite_jax.blocks import listed
from jtite_jax.errors import InputError, refuse, suggestion
from jtite_jax.files import read_bytes
from jtite_jax.listing.formats import read_sheets
from jtite_jax.listing.sheets import MAX_LISTING_MEGABYTES, Sheet, frame_sheet, one_each
from jtite_jax.listing.words import key
from jtite_jax.study.listing import ListingSettings

MAX_TABLES, MAX_FOLDER_MEGABYTES = 100, 200
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xpt", ".cpt", ".sas7bdat")
# Data that cannot be read here, and so not searched for DLTs. Other files of a folder are no data.
_FOREIGN = (".xls", ".xlsb", ".ods", ".sav", ".dta", ".rds", ".parquet", ".zip", ".gz")

ListingSource: TypeAlias = str | PathLike[str] | pd.DataFrame | Mapping[str, pd.DataFrame]


class Database(NamedTuple):
    source: str
    sha256: str | None  # of its files' bytes
    sheets: list[Sheet]  # a text file has one for each way of splitting it

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(sheet.name for sheet in self.sheets))

    @property
    def is_one_workbook(self) -> bool:
        return all(sheet.in_workbook and not sheet.aliases for sheet in self.sheets)

    def table(self, name: str, named_by: str) -> list[Sheet]:
        """The one table of that name, in each way that it may be split."""
        found = [sheet for sheet in self.sheets if sheet.name == name] or [
            sheet for sheet in self.sheets if _is_called(name, sheet.name, *sheet.aliases)
        ]
        names = list(dict.fromkeys(sheet.name for sheet in found))
        if len(names) > 1:
            raise refuse(self.source, [f"{named_by}: '{name}' could be {listed(names)}; name one"])
        if not names:
            hint = (
                suggestion(name, self.names) if any(self.names) else "give the folder of all tables"
            )
            raise refuse(self.source, [f"has no table '{name}', which {named_by} names; {hint}"])
        return found

    def others(self, *used: Sheet) -> list[Sheet]:
        return one_each([own for own in self.sheets if all(own.name != s.name for s in used)])


def _is_called(name: str, *names: str) -> bool:
    return (key(name) or name) in [key(own) or own for own in names if own]


def is_ignored(sheet: Sheet, settings: ListingSettings) -> bool:
    return any(_is_called(name, sheet.name, *sheet.aliases) for name in settings.ignore)


def read_database(
    patients: ListingSource, settings: ListingSettings, encoding: str | None, sheet: str | None
) -> Database:
    if isinstance(patients, pd.DataFrame):
        return Database("patients", None, [frame_sheet(patients)])
    if isinstance(patients, Mapping):
        return Database("patients", None, _frames(patients, settings))
    if not isinstance(patients, str | PathLike):
        raise InputError(
            "patients must be the path of a listing or of a folder of tables, a pandas DataFrame, "
            "or a dictionary of DataFrames"
        )
    source, path = str(patients), Path(patients).expanduser()
    if path.is_dir():
        return _folder(path, source, settings, encoding)
    content = read_bytes(path, MAX_LISTING_MEGABYTES)
    sheets, aliases = read_sheets(content, source, encoding, sheet), (Path(source).stem,)
    _require_few(len({own.name for own in sheets}), source)
    sheets = [own if own.in_workbook else own._replace(aliases=aliases) for own in sheets]
    return Database(source, hashlib.sha256(content).hexdigest(), sheets)


def _require_few(tables: int, source: str) -> None:
    if not 0 < tables <= MAX_TABLES:
        cause = f"{tables:,} tables; the limit is {MAX_TABLES}" if tables else "no table"
        raise InputError(f"{source}: has {cause}")


def _frames(frames: Mapping[str, pd.DataFrame], settings: ListingSettings) -> list[Sheet]:
    _require_few(len(frames), "patients")
    for name, frame in frames.items():
        if not (name and isinstance(name, str) and isinstance(frame, pd.DataFrame)):
            raise InputError(f"patients: {name!r:.60} must be a table's name, with a DataFrame")
    unread = (Sheet([], name) for name in frames)
    return [
        own if is_ignored(own, settings) else frame_sheet(frames[own.name])._replace(name=own.name)
        for own in unread
    ]


def is_table(file: Path) -> bool:
    """Of a folder's files. Excel keeps a lock beside an open workbook, and macOS its own notes."""
    return file.suffix.casefold() in _TABLES + _FOREIGN and not file.name.startswith((".", "~$"))


def _folder(folder: Path, source: str, settings: ListingSettings, encoding: str | None) -> Database:
    try:
        files = sorted(filter(is_table, folder.iterdir()))
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror}") from None
    _require_few(len(files), source)
    stems = Counter(file.stem.casefold() for file in files)
    blanks = {
        file: Sheet(
            [],
            file.name if stems[file.stem.casefold()] > 1 else file.stem,
            aliases=(file.stem, file.name),
        )
        for file in files
    }
    wanted = [file for file in files if not is_ignored(blanks[file], settings)]
    if sum(file.stat().st_size for file in wanted if file.exists()) > MAX_FOLDER_MEGABYTES * 2**20:
        raise InputError(
            f"{source}: its tables are larger than the limit of {MAX_FOLDER_MEGABYTES} MB; name those "
            "that hold no DLTs in the study's listing.ignore"
        )
    digest, sheets = hashlib.sha256(), []
    for file, blank in blanks.items():
        try:
            sheets += _file(file, blank, encoding, digest) if file in wanted else [blank]
        except InputError as error:  # which matters only if the table is needed
            sheets.append(blank._replace(fault=str(error).removeprefix(f"{file}: ")))
    return Database(source, digest.hexdigest(), sheets)


def _file(file: Path, blank: Sheet, encoding: str | None, digest: "hashlib._Hash") -> list[Sheet]:
    if not file.is_file():
        raise InputError("is not a file")
    if file.suffix.casefold() in _FOREIGN:
        raise InputError("is of a kind that is not read; save it as CSV or xlsx")
    content = read_bytes(file, MAX_LISTING_MEGABYTES)
    digest.update(file.name.encode(errors="replace") + hashlib.sha256(content).digest())
    sheets = read_sheets(content, str(file), encoding, None)
    sheets = [own for own in sheets if own.rows or own.fault] or sheets[:1]
    if len({own.name for own in sheets}) == 1:
        return [own._replace(name=blank.name, aliases=(*blank.aliases, own.name)) for own in sheets]
    return [
        own._replace(name=f"{blank.name}:{own.name}", aliases=(*blank.aliases, own.name))
        for own in sheets
    ]
