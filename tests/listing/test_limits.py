"""Small files that would take minutes and gigabytes to read are refused, under a cap on memory."""

import io
import zipfile

import openpyxl
import pytest

CAP = 2**21  # KB of address space, of which the imports take half


def refusal(jtite, *arguments):
    capped = ["sh", "-c", f'ulimit -v {CAP} && exec "$@"', "sh"]
    return jtite("check", *arguments, status=2, under=capped).stderr


@pytest.mark.parametrize(
    ("number", "cells", "cause"),
    [(1, 22_000_000, "more cells"), (1, 1_000_000, "more cells"), (2 * 10**9, 1, "more rows")],
)
def test_millions_of_empty_cells(jtite, tmp_path, number, cells, cause):
    openpyxl.Workbook().save(blank := io.BytesIO())
    row = b'<sheetData><row r="%d">' % number + b"<c/>" * cells + b"</row></sheetData>"
    with zipfile.ZipFile(tmp_path / "wide.xlsx", "w", zipfile.ZIP_DEFLATED) as wide:
        for name in (source := zipfile.ZipFile(blank)).namelist():
            xml = source.read(name).replace(b"<sheetData></sheetData>", b"<sheetData/>")
            wide.writestr(name, xml.replace(b"<sheetData/>", row))
    said = refusal(jtite, "paper-2x5", "--listing=wide.xlsx", "--as-of=9")
    assert "wide.xlsx: " in said and f"{cause} than" in said


@pytest.mark.parametrize(
    "key", ["a." * 100_000 + "a = 1", "[" + '"a" . ' * 100_000 + "a]"], ids=["key", "table"]
)
def test_a_key_of_100_000_dotted_parts(jtite, tmp_path, key):
    (tmp_path / "deep.toml").write_text(f"format_version = 2\n{key}\n")
    assert "line 2 has a key of more dotted parts" in refusal(jtite, "deep.toml")
