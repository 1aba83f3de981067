"""Blocks as a Word document, with Word's own styles, captions and tables."""

import io
from collections import Counter
from collections.abc import Iterable

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Cm, Pt
from docx.text.paragraph import Paragraph

from jtite_jax.blocks import Block, Heading, Picture, Table, Tables, Text, formula_parts
from jtite_jax.report.style import render

_TEXT_WIDTH, _TEXT_HEIGHT = 17.0, 21.0  # cm that a picture or a table may take
_STYLES = {
    "item": "List Bullet",
    "code": "Code",
    "formula": "Formula",
    "small": "Table Note",
    "warning": "Quote",
}
_KEPT_WHOLE = 14  # lines of a table that is not broken across pages


def _element(tag: str, **attributes: str) -> BaseOxmlElement:
    element = OxmlElement(f"w:{tag}")
    for name, value in attributes.items():
        element.set(qn(f"w:{name}"), value)
    return element


def _add_field(paragraph: Paragraph, instruction: str, shown: str) -> None:
    """Word keeps such a number right when the document is edited."""
    field = _element("fldSimple", instr=instruction)
    field.append(paragraph.add_run(shown).element)
    paragraph._p.append(field)


def _blank(title: str) -> Document:
    document = docx.Document()
    document.core_properties.title, document.core_properties.author = title, ""
    document.core_properties.comments = "Written by jtite-jax"
    page = document.sections[0]
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
    body = document.styles["Normal"]
    body.font.name, body.font.size = "Calibri", Pt(10.5)
    body.paragraph_format.space_after, body.paragraph_format.line_spacing = Pt(6), 1.08
    for name, size, font in (
        ("Formula", 11, "Cambria"),
        ("Code", 9, "Consolas"),
        ("Table Note", 8.5, None),
        ("Table Text", 8, None),
    ):
        style = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size, style.font.name = body, Pt(size), font
    document.styles["Formula"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    cell, note = (document.styles[name].paragraph_format for name in ("Table Text", "Table Note"))
    cell.space_before, cell.space_after, note.space_before = Pt(1.5), Pt(1.5), Pt(3)
    document.styles["Title"].font.size = Pt(20)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _add_field(footer, "PAGE", "1")
    document.add_paragraph(title, "Title")
    return document


def as_word(blocks: Iterable[Block], title: str) -> bytes:
    document, numbers = _blank(title), Counter[str]()

    def caption(kind: str, text: str) -> Paragraph:
        numbers[kind] += 1
        paragraph = document.add_paragraph(f"{kind} ", "Caption")
        _add_field(paragraph, f"SEQ {kind} \\* ARABIC", str(numbers[kind]))
        paragraph.add_run(f". {text}")
        return paragraph

    for block in blocks:
        if isinstance(block, Heading):
            document.add_heading(block.text, block.level - 1)
        elif isinstance(block, Text):
            _add_text(document, block)
        elif isinstance(block, Picture):
            _add_picture(document, block)
            caption("Figure", block.caption)
        elif isinstance(block, Table | Tables):
            for table in [block] if isinstance(block, Table) else block.tables:
                caption(
                    "Table", table.title or table.header[0]
                ).paragraph_format.keep_with_next = True
                _add_table(document, table)
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _add_text(document: Document, block: Text) -> None:
    paragraph = document.add_paragraph(style=_STYLES.get(block.style))
    paragraph.paragraph_format.keep_with_next = (
        not block.text.endswith(".") and block.style == "plain" and not block.text[-1:].isdigit()
    ) or None
    for mark, text in formula_parts(block.text) if block.style == "formula" else [("", block.text)]:
        font = paragraph.add_run(text).font
        if mark:
            setattr(font, "subscript" if mark == "_" else "superscript", True)


def _add_picture(document: Document, block: Picture) -> None:
    figure, paragraph = block.draw(), document.add_paragraph()
    figure.set_dpi(200)
    width, height = figure.get_size_inches()
    size = Cm(min(_TEXT_WIDTH, _TEXT_HEIGHT * width / height))
    picture = paragraph.add_run().add_picture(io.BytesIO(render(figure, "png")), size)
    picture._inline.docPr.set("descr", block.caption)
    paragraph.alignment, paragraph.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True


def _add_table(document: Document, block: Table) -> None:
    table = document.add_table(0, len(block.header), "Table Grid")
    table.autofit = False
    texts = [list(block.header), *([cell.text for cell in row] for row in block.cells)]
    # A header may wrap between words, and so may long text; a number may not.
    needs = [
        3
        + max(
            *map(len, [*column[0].split(), ""]),
            min(max(len(line) for text in [*column[1:], ""] for line in text.split("\n")), 70),
        )
        for column in zip(*texts, strict=True)
    ]
    needs[0] = max(needs[0], min(max(map(len, block.header[0].split("\n"))), 24))
    widths = [Cm(min(0.26, _TEXT_WIDTH / sum(needs)) * need) for need in needs]
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    short = sum(max(text.count("\n") + 1 for text in row) for row in texts) <= _KEPT_WHOLE
    style = document.styles["Table Text"]
    for number, cells in enumerate([Table([], [block.header]).cells[0], *block.cells]):
        row = table.add_row()
        for tag in ["cantSplit", *(["tblHeader"] if number == 0 else [])]:
            row._tr.get_or_add_trPr().append(_element(tag))
        for place, (target, cell) in enumerate(zip(row.cells, cells, strict=True)):
            paragraph = target.paragraphs[0]
            paragraph.style = style
            paragraph.add_run(cell.text).bold = cell.strong or number == 0 or None
            paragraph.paragraph_format.keep_with_next = short or number == 0 or None
            if place >= block.labels:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
            if number == 0:
                target._tc.get_or_add_tcPr().append(
                    _element("shd", val="clear", color="auto", fill="E8F3FA")
                )
    document.add_paragraph(block.footer, "Table Note")
