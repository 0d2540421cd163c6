"""A document as an A4 PDF, with text that can be searched and copied."""

import io
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

from reportlab import platypus, rl_config
from reportlab.graphics import shapes
from reportlab.lib.colors import HexColor, white
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import Flowable, KeepTogether, Paragraph, Spacer

from mrsistream._version import __version__
from mrsistream.report import style
from mrsistream.report.page import Banner
from mrsistream.report.qa.document import Cell, Document, LimitBar, Picture, Section, State, Table
from mrsistream.report.qa.pdf_text import BOLD, MONO, REGULAR, markup, register_fonts

_MARGIN, _GAP = 42.0, 6.0  # points
_WIDTH = A4[0] - 2 * _MARGIN
_DPI = 170
_SOFT = "#566070"
_TONES = {"good": ("#00795a", "#e8f5f0"), "watch": ("#b07400", "#fdf4df"), "stop": ("#b84300", "#fcece3")}
_ALL = ((0, 0), (-1, -1))
_BARE: list[Any] = [("VALIGN", *_ALL, "TOP"), ("LEFTPADDING", *_ALL, 0), ("RIGHTPADDING", *_ALL, _GAP)]


def document_pdf(document: Document) -> bytes:
    register_fonts()
    rl_config.useA85 = 0  # images as bytes: turning them into ASCII is slow
    overview: list[Flowable] = [_text(document.title, 16, BOLD), _note(document.subtitle), Spacer(0, 8)]
    overview.append(_banner(document.banner))
    for section in filter(None, document.sections):
        overview += _section(section)

    def footer(canvas: Canvas, _: object) -> None:
        words = textwrap.shorten(f"{document.title} · {document.subtitle}", 125)
        line = _note(f"{words} · mrsistream {__version__} · page {canvas.getPageNumber()}", 6)
        line.wrapOn(canvas, _WIDTH, _MARGIN)
        line.drawOn(canvas, _MARGIN, 20)

    pdf = io.BytesIO()
    frame = platypus.Frame(_MARGIN, _MARGIN, _WIDTH, A4[1] - 2 * _MARGIN, 0, 0, 0, 0)
    pages = [platypus.PageTemplate(frames=[frame], onPage=footer)]
    title = "".join(filter(str.isprintable, document.title))
    platypus.BaseDocTemplate(pdf, pagesize=A4, pageTemplates=pages, title=title, author="").build(overview)
    return pdf.getvalue()


def _text(text: str, size: float = 8, font: str = REGULAR, colour: str = style.INK, **more: Any) -> Paragraph:
    look = ParagraphStyle(
        "", fontName=font, fontSize=size, leading=1.3 * size, textColor=HexColor(colour), **more
    )
    return Paragraph(markup(text, font), look)


def _note(text: str, size: float = 7) -> Paragraph:
    return _text(text, size, colour=_SOFT)


def _grid(rows: list[list[Any]], widths: Sequence[float], *looks: Any) -> Flowable:
    return platypus.Table(rows, widths, style=[*_BARE, *looks], splitInRow=1)


def _banner(banner: Banner) -> Flowable:
    words = [_text(banner.headline, 13, BOLD), *(_text(reason, 8.5) for reason in banner.reasons)]
    padding = [(f"{side}PADDING", *_ALL, 10) for side in ("LEFT", "TOP", "BOTTOM")]
    wash = ("BACKGROUND", *_ALL, _TONES[banner.state][1])
    return _grid([[_sign(banner.state, 28), words]], [42, _WIDTH - 42], wash, *padding)


def _section(section: Section) -> Iterator[Flowable]:
    head: list[Flowable] = [
        _text(section.heading, 10.5, BOLD, spaceBefore=13),
        platypus.HRFlowable(width="100%", thickness=0.5, color=style.GREY, spaceBefore=2, spaceAfter=3),
        *([_note(section.note)] if section.note else []),
    ]
    body: list[Flowable] = [
        _text(f"•  {item}", leftIndent=7, firstLineIndent=-7, spaceBefore=2) for item in section.items
    ]
    body += map(_table, section.tables)
    width = _WIDTH / section.across
    for first in range(0, len(section.pictures), section.across):
        pictures = section.pictures[first : first + section.across]
        titles = [[_text(each.title, 8, BOLD), _note(each.caption)] for each in pictures]
        images = [_image(each, width - _GAP) for each in pictures]
        look = [*_BARE, ("TOPPADDING", (0, 1), (-1, 1), 0)]
        body.append(platypus.Table([titles, images], width, style=look, hAlign="LEFT", splitByRow=0))
    if section.blanks:
        labels = [each for label in section.blanks for each in (_note(label), "")]
        lines = [("LINEABOVE", (at, 0), (at, 0), 0.6, _SOFT) for at in range(0, len(labels), 2)]
        widths = [_WIDTH / len(section.blanks) - 14, 14] * len(section.blanks)
        body.append(platypus.Table([labels], widths, style=[*_BARE, *lines], spaceBefore=30))
    if section.tables:  # which may run over pages
        yield from (platypus.CondPageBreak(110), *head, *body)
    else:
        yield from (KeepTogether([*head, body[0]]), *body[1:])


def _table(table: Table) -> Flowable:
    widths = [_WIDTH * percent / 100 for _, percent in table.columns]
    rows = [
        [_cell(cell, width - _GAP) for cell, width in zip(row, widths, strict=True)] for row in table.rows
    ]
    if table.headed:
        rows.insert(0, [[_note(heading)] for heading, _ in table.columns])
    rule = ("LINEBELOW", *_ALL, 0.4, style.FAINT)
    return platypus.Table(
        rows, widths, style=[*_BARE, rule], repeatRows=int(table.headed), splitInRow=40, spaceAfter=6
    )


def _cell(cell: Cell, width: float) -> list[Flowable]:
    if cell.limit_bar:
        return [_limit_bar(cell.limit_bar, width - _GAP)]
    text: Flowable = (
        _text(cell.text, 6.5, MONO) if cell.code else _text(cell.text, 7.5, (REGULAR, BOLD)[cell.strong])
    )
    if cell.state:
        tight = [(f"{side}PADDING", *_ALL, 0) for side in ("TOP", "BOTTOM", "RIGHT")]
        text = _grid([[_sign(cell.state, 9), text]], [12, width - 12], *tight)
    return [text, _note(cell.note, 6.5)] if cell.note else [text]


def _image(picture: Picture, width: float) -> Flowable:
    png = io.BytesIO()
    picture.figure.savefig(png, format="png", dpi=_DPI, pil_kwargs={"compress_level": 1})
    width_in, height_in = picture.figure.get_size_inches()
    png.seek(0)
    return platypus.Image(png, width, width * height_in / width_in)


def _limit_bar(limit_bar: LimitBar, width: float) -> Flowable:
    drawing = shapes.Drawing(width, 10)
    for start, end, colour in limit_bar.zones:
        zone = shapes.Rect(start * width, 2.5, (end - start) * width, 5)
        zone.fillColor, zone.strokeColor = HexColor(colour), None
        drawing.add(zone)
    drawing.add(shapes.Circle(limit_bar.at * width, 5, 3, fillColor=HexColor(style.INK), strokeColor=white))
    return drawing


def _sign(state: State, size: float) -> Flowable:
    """The shapes of the HTML pages, on a square of 24."""
    fill: dict[str, Any] = {"fillColor": HexColor(_TONES[state][0]), "strokeColor": None}
    octagon: list[float] = [7.5, 1, 16.5, 1, 23, 7.5, 23, 16.5, 16.5, 23, 7.5, 23, 1, 16.5, 1, 7.5]
    signs: dict[str, tuple[shapes.Shape, list[list[float]]]] = {
        "good": (shapes.Circle(12, 12, 11, **fill), [[7, 11.5, 10.5, 8, 17, 15.5]]),
        "watch": (shapes.Polygon([12, 23, 24, 2, 0, 2], **fill), [[12, 15, 12, 9.5], [12, 5.6, 12, 5.5]]),
        "stop": (shapes.Polygon(octagon, **fill), [[8, 8, 16, 16], [16, 8, 8, 16]]),
    }
    shape, marks = signs[state]
    lines = (shapes.PolyLine(mark, strokeColor=white, strokeWidth=2.4, strokeLineCap=1) for mark in marks)
    group = shapes.Group(shape, *lines)
    group.scale(size / 24, size / 24)
    return shapes.Drawing(size, size, group)
