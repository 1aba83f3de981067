"""A file's cells. Its kind is told from its first bytes and not from its name."""

from jtite_jax.errors import InputError
from jtite_jax.files import decode, warn_of_guess
from jtite_jax.listing import sas
from jtite_jax.listing.sheets import Sheet, split_text

_OLD_EXCEL, _ZIP = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"


def read_sheets(content: bytes, source: str, encoding: str | None, name: str | None) -> list[Sheet]:
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{source}: an .xls or password-protected workbook; save it as plain xlsx")
    if content.startswith(_ZIP):
        from jtite_jax.listing.workbooks import read_workbook  # openpyxl is slow to import

        return read_workbook(content, source, name)
    if content.startswith(sas.SIGNATURES):
        return [sas.read_sas(content, source, encoding)]
    text, guessed = decode(content, source, encoding)
    if guessed:
        warn_of_guess(source)
    return split_text(text)
