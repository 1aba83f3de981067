"""SAS data sets. Their dates are numbers, which only a variable's format tells from others."""

import codecs
import io
import re
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from jtite_jax.errors import InputError
from jtite_jax.files import warn_of_guess
from jtite_jax.listing.cells.sheet import MAX_ROWS, Sheet, frame_sheet, oversize

_XPORT, _SAS7BDAT = b"HEADER RECORD*******LIB", bytes(12) + b"\xc2\xea\x81\x60"
_CPORT = b"**COMPRESSED**", b"LIB CONTROL"
SIGNATURES = (_XPORT, _SAS7BDAT, *_CPORT)
_XPORT_RECORD = 80  # bytes
_EPOCH = datetime(1960, 1, 1)
# The families of formats, without their widths. Those with DF come in many languages, as EURDFDE.
_OF_SECONDS = r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM\w*|[A-Z]{3}DFDT|(E|B|IS)8601(D[NTXZ]|LX)"
_OF_DAYS = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(E|B|IS)8601DA|(WORD|WEEK)DAT[EX]|NLDATE\w*|"
    r"[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|JUL(IAN|DAY)|PDJUL[GI]|MONYY|YYMON|YEAR|MONTH|MONNAME|"
    r"DAY|DOWNAME|QTRR?|WEEKDAY|(YY)?WEEK[UVW]|NENGO|MINGUO|H(EB)?DATE|J(DATE|NENGO)\w*"
)


def read_sas(content: bytes, source: str, encoding: str | None) -> Sheet:
    import pyreadstat

    if content.startswith(_CPORT):
        raise InputError(
            f"{source}: a SAS CPORT file, which only SAS reads; export it with the XPORT engine, or "
            "as sas7bdat or CSV"
        )
    transport = content.startswith(_XPORT)
    if transport and content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{source}: holds several SAS data sets; export each to a file of its own")
    # A transport file does not count its rows, so one that was cut short would lose patients.
    if transport and len(content) % _XPORT_RECORD:
        raise InputError(
            f"{source}: a SAS transport file that is cut short or altered; export it again"
        )
    read = pyreadstat.read_xport if transport else pyreadstat.read_sas7bdat
    try:
        frame, about = read(
            io.BytesIO(content),
            encoding=encoding and _for_iconv(encoding),
            row_limit=MAX_ROWS + 1,
            disable_datetime_conversion=True,
        )
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{source}: its text is not in {encoding}") from None
        warn_of_guess(source)
        return read_sas(content, source, "WINDOWS-1252")
    except Exception as error:  # the library's errors on a damaged file have no common class
        raise InputError(f"{source}: not a readable SAS data set: {error}") from None
    if fault := oversize(*frame.shape):
        return Sheet([], fault=fault)
    if transport:
        start = content.index(b"HEADER RECORD*******OBS") + _XPORT_RECORD
        if content[start + len(frame) * sum(about.variable_storage_width.values()) :].strip(b" \0"):
            raise InputError(
                f"{source}: a SAS transport file whose last row is cut short; export it again"
            )
    for name, shown_as in about.original_variable_types.items():
        if unit := time_unit(shown_as or ""):
            frame[name] = frame[name].astype(object).map(partial(as_moment, unit))
    return frame_sheet(frame)._replace(labels=tuple(text or "" for text in about.column_labels))


def _for_iconv(encoding: str) -> str:
    """It knows "iso-8859-1", and not "latin-1"."""
    with suppress(LookupError):
        return codecs.lookup(encoding).name.replace("iso8859", "iso-8859")
    return encoding


def time_unit(shown_as: str) -> str | None:
    family = re.sub(r"\d*\.?\d*$", "", shown_as.strip().upper())
    if re.fullmatch(_OF_SECONDS, family):
        return "seconds"
    return "days" if re.fullmatch(_OF_DAYS, family) else None


def as_moment(unit: str, value: Any) -> Any:
    """What is missing, or in no year that a trial has, stays as it is, for its cell to report."""
    with suppress(TypeError, ValueError, OverflowError):
        moment = _EPOCH + timedelta(**{unit: value})
        return moment if moment.year >= 1970 else value
    return value
