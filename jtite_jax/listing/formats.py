"""Step 1: a file's cells. Its kind is told from its first bytes and not from its name."""

import io

from jtite_jax.errors import InputError, warn
from jtite_jax.files import decode
from jtite_jax.listing.sheets import MAX_ROWS, Sheet, frame_sheet, split_text

_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
_XPORT, _SAS7BDAT = b"HEADER RECORD*******LIB", bytes(12) + b"\xc2\xea\x81\x60"
_XPORT_RECORD = 80  # bytes


def read_sheets(content: bytes, source: str, encoding: str | None, name: str | None) -> list[Sheet]:
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{source}: an .xls or password-protected workbook; save it as plain xlsx")
    if content.startswith(_ZIP):
        from jtite_jax.listing.workbooks import read_workbook  # openpyxl is slow to import

        return read_workbook(content, source, name)
    if content.startswith((_XPORT, _SAS7BDAT)):
        return [_read_sas(content, source, encoding)]
    text, guessed = decode(content, source, encoding)
    if guessed:
        _warn_of_guess(source)
    return split_text(text)


def _warn_of_guess(source: str) -> None:
    warn([f"{source}: not UTF-8, so read as Windows-1252; --encoding names another code page"])


def _read_sas(content: bytes, source: str, encoding: str | None) -> Sheet:
    import pyreadstat

    transport = content.startswith(_XPORT)
    if transport and content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{source}: holds several SAS data sets; export the patients' alone")
    # A transport file does not count its rows, so one that was cut short would lose patients.
    if transport and len(content) % _XPORT_RECORD:
        raise InputError(
            f"{source}: a SAS transport file that is cut short or altered; export it again"
        )
    read = pyreadstat.read_xport if transport else pyreadstat.read_sas7bdat
    try:
        frame, about = read(io.BytesIO(content), encoding=encoding, row_limit=MAX_ROWS)
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{source}: its text is not in {encoding}") from None
        _warn_of_guess(source)
        return _read_sas(content, source, "WINDOWS-1252")
    except Exception as error:  # the library's errors on a damaged file have no common class
        raise InputError(f"{source}: not a readable SAS data set: {error}") from None
    if transport:
        start = content.index(b"HEADER RECORD*******OBS") + _XPORT_RECORD
        if (
            content[start + len(frame) * sum(about.variable_storage_width.values()) :].strip(b" \0")
            and len(frame) < MAX_ROWS
        ):
            raise InputError(
                f"{source}: a SAS transport file whose last row is cut short; export it again"
            )
    return frame_sheet(frame)
