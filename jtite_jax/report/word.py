"""Blocks as a Word document, with Word's own styles, captions and tables."""

import io
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_COLOR_INDEX
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Cm, Pt
from docx.text.paragraph import Paragraph

from jtite_jax.blocks import Block, Cell, Heading, Picture, Table, Tables, Text, formula_parts
from jtite_jax.report.column_widths import FONT_POINTS, MARGIN, fitted
from jtite_jax.report.style import render

_TEXT_WIDTH, _TEXT_HEIGHT = 17.0, 23.5  # cm that a picture or a table may take
_STYLES = {
    "item": "List Bullet",
    "code": "Code",
    "formula": "Formula",
    "small": "Table Note",
    "warning": "Warning",
    "rule": "List Bullet",
    "gap": "Placeholder",
}
_SKY = 86, 180, 233  # of a cell that is fully shaded
_KEPT_WHOLE = 16  # lines of a table that is not broken across pages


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


def _of_today(title: str) -> Document:
    """python-docx's template is a Word 2010 file of 2013, with its own picture and identity."""
    document = docx.Document()
    about, settings = document.core_properties, document.settings.element
    about.title, about.author, about.comments = title[:255], "", "Written by jtite-jax"
    about.created = about.modified = datetime.now(UTC)
    [mode] = settings.xpath("w:compat/w:compatSetting[@w:name='compatibilityMode']")
    mode.set(qn("w:val"), "15")
    for element in settings.xpath("w14:docId | w:savePreviewPicture"):
        settings.remove(element)
    for language in document.styles.element.xpath("w:docDefaults//w:lang"):
        language.set(qn("w:val"), "en-GB")
    links = document.part.package.rels
    for key, link in list(links.items()):
        if link.reltype in (RELATIONSHIP_TYPE.THUMBNAIL, RELATIONSHIP_TYPE.EXTENDED_PROPERTIES):
            del links[key]
    return document


def _blank(title: str, edition: str) -> Document:
    document = _of_today(title)
    page = document.sections[0]
    page.page_width, page.page_height = Cm(21), Cm(29.7)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Cm(2)
    body = document.styles["Normal"]
    body.font.name, body.font.size = "Calibri", Pt(10.5)
    body.paragraph_format.space_after, body.paragraph_format.line_spacing = Pt(6), 1.08
    body.paragraph_format.keep_together = True  # so that no rule is read in two halves
    for name, size, font in (
        ("Formula", 11, "Cambria"),
        ("Code", 9, "Consolas"),
        ("Table Note", 8.5, None),
        ("Table Text", FONT_POINTS, None),
        ("Placeholder", 10.5, None),
        ("Warning", 10.5, None),
    ):
        style = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size, style.font.name = body, Pt(size), font
    document.styles["Formula"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    cell, note = (document.styles[name].paragraph_format for name in ("Table Text", "Table Note"))
    cell.space_before, cell.space_after, note.space_before = Pt(1.5), Pt(1.5), Pt(3)
    cell.line_spacing = 1
    document.styles["Title"].font.size = Pt(20)
    document.styles["Warning"].font.italic = True
    for name, before in (("Heading 1", 16), ("Caption", 8)):
        spacing = document.styles[name].paragraph_format
        spacing.space_before, spacing.space_after = Pt(before), Pt(4)
    bullets = document.styles["List Bullet"]
    bullets.paragraph_format.space_after = Pt(4)
    for tight in bullets.element.xpath("w:pPr/w:contextualSpacing"):
        tight.getparent().remove(tight)
    document.styles["Footer"].font.size = Pt(8.5)
    footer = page.footer.paragraphs[0]
    footer.add_run(f"{edition}. Page ")
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _add_field(footer, "PAGE", "1")
    document.add_paragraph(title, "Title")
    return document


def as_word(blocks: Iterable[Block], title: str, edition: str) -> bytes:
    """`edition` stands at the foot of every page."""
    document, numbers = _blank(title, edition), Counter[str]()

    def caption(kind: str, text: str) -> Paragraph:
        numbers[kind] += 1
        paragraph = document.add_paragraph(f"{kind} ", "Caption")
        _add_field(paragraph, f"SEQ {kind} \\* ARABIC", str(numbers[kind]))
        paragraph.add_run(f". {text}")
        return paragraph

    for block in blocks:
        if isinstance(block, Heading):
            heading = document.add_heading(block.text, block.level - 1)
            heading.paragraph_format.page_break_before = block.new_page or None
            heading.paragraph_format.keep_with_next = True
        elif isinstance(block, Text):
            _add_text(document, block)
        elif isinstance(block, Picture):
            _add_picture(document, block)
            caption("Figure", block.caption)
        elif isinstance(block, Table | Tables):
            for table in [block] if isinstance(block, Table) else block.tables:
                parts = list(fitted(table, _TEXT_WIDTH))
                for number, widths in enumerate(parts, 1):
                    part = f" (part {number} of {len(parts)})" if parts[1:] else ""
                    above = caption("Table", (table.title or table.header[0]) + part)
                    above.paragraph_format.keep_with_next = True
                    _add_table(document, table, widths)
                document.add_paragraph(table.footer, "Table Note" if table.footer else "Table Text")
    content = io.BytesIO()
    document.save(content)
    return content.getvalue()


def _add_text(document: Document, block: Text) -> None:
    paragraph = document.add_paragraph(style=_STYLES.get(block.style))
    leads_on = block.style == "plain" and not block.text.endswith((".", *"0123456789"))
    paragraph.paragraph_format.keep_with_next = leads_on or None
    if block.style == "formula":
        for mark, text in formula_parts(block.text):
            font = paragraph.add_run(text).font
            if mark:
                setattr(font, "subscript" if mark == "_" else "superscript", True)
    elif block.style == "rule":
        label, colon, rest = block.text.partition(":")
        paragraph.add_run(label + colon).bold = True
        paragraph.add_run(rest)
    elif block.style == "gap":
        paragraph.add_run(block.text).font.highlight_color = WD_COLOR_INDEX.YELLOW
    else:
        paragraph.add_run(block.text)


def _add_picture(document: Document, block: Picture) -> None:
    figure, paragraph = block.draw(), document.add_paragraph()
    figure.set_dpi(200)
    width, height = figure.get_size_inches()
    size = Cm(min(_TEXT_WIDTH, 2.54 * width, _TEXT_HEIGHT * width / height))
    picture = paragraph.add_run().add_picture(io.BytesIO(render(figure, "png")), size)
    picture._inline.docPr.set("descr", block.caption)
    paragraph.alignment, paragraph.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True


def _add_table(document: Document, block: Table, widths: dict[int, float]) -> None:
    """Only the columns that have a width."""
    table = document.add_table(0, len(widths), "Table Grid")
    table.autofit = False
    margins = _element("tblCellMar")
    margins.extend(
        _element(side, w=str(Cm(MARGIN).twips), type="dxa") for side in ("left", "right")
    )
    table._tbl.tblPr.find(qn("w:tblLayout")).addnext(margins)
    for column, width in zip(table.columns, widths.values(), strict=True):
        column.width = Cm(width)
    rows = [[Cell(title, strong=True) for title in block.header], *block.cells]
    lines = sum(max(cell.text.count("\n") + 1 for cell in row) for row in rows)
    style = document.styles["Table Text"].style_id
    for number, cells in enumerate(rows):
        row = table.add_row()
        for tag in ["cantSplit", *(["tblHeader"] if number == 0 else [])]:
            row._tr.get_or_add_trPr().append(_element(tag))
        # The last row stays with the note below it.
        stays = lines <= _KEPT_WHOLE or number in (0, len(rows) - 1)
        for place, target in zip(widths, row.cells, strict=True):
            cell, paragraph = cells[place], target.paragraphs[0]
            paragraph._p.style = style  # by name, it is looked up anew for every cell
            paragraph.add_run(cell.text).bold = cell.strong or None
            paragraph.paragraph_format.keep_with_next = stays or None
            if place >= block.labels:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
            if shade := 0.2 if number == 0 else 0.85 * cell.shade:
                fill = "".join(f"{round(255 - shade * (255 - channel)):02X}" for channel in _SKY)
                target._tc.get_or_add_tcPr().append(
                    _element("shd", val="clear", color="auto", fill=fill)
                )
