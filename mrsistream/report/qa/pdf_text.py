"""Any text as ReportLab's markup: escaped, and each character in a font that has it."""

import re
import unicodedata
from functools import cache
from itertools import groupby
from pathlib import Path
from xml.sax.saxutils import escape

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFError, TTFont

REGULAR, BOLD, MONO = "DejaVuSans", "DejaVuSans-Bold", "DejaVuSansMono"
_BUNDLED = Path(matplotlib.get_data_path(), "fonts", "ttf")
# Fonts that a PDF may name without holding them, and an encoding that has the same characters.
_VIEWERS_FONTS = (("HeiseiKakuGo-W5", "shift_jis"), ("STSong-Light", "gbk"), ("HYGothic-Medium", "euc_kr"))
_RIGHT_TO_LEFT_WORDS = re.compile("[\u05d0-\u065f\u066e-\u06ef]+(?: [\u05d0-\u065f\u066e-\u06ef]+)*")


def markup(text: str, font: str) -> str:
    """A character that no font has is written as its code, never dropped."""
    text = "".join(one if one.isprintable() else " " for one in unicodedata.normalize("NFC", text))
    text = _RIGHT_TO_LEFT_WORDS.sub(lambda words: words[0][::-1], text)  # ReportLab sets left to right
    parts = []
    for name, letters in groupby(text, lambda one: _font_for(one, font)):
        run = "".join(one if name else f"[U+{ord(one):04X}]" for one in letters)
        parts.append(f'<font name="{name}">{escape(run)}</font>' if name and name != font else escape(run))
    return "".join(parts)


def register_fonts() -> None:
    for name in (REGULAR, BOLD, MONO):
        _load(_BUNDLED / f"{name}.ttf")


@cache
def _font_for(character: str, preferred: str) -> str | None:
    for name in (preferred, REGULAR):
        if _has(_BUNDLED / f"{name}.ttf", character):
            return name
    for path in sorted({Path(font.fname) for font in font_manager.fontManager.ttflist}):
        if path.parent != _BUNDLED and _has(path, character) and (loaded := _load(path)):
            return loaded
    for name, encoding in _VIEWERS_FONTS:
        if character.encode(encoding, "ignore"):
            pdfmetrics.registerFont(UnicodeCIDFont(name))
            return name
    return None


def _has(path: Path, character: str) -> bool:
    return ord(character) in _characters(path)


@cache
def _characters(path: Path) -> frozenset[int]:
    try:
        return frozenset(FT2Font(str(path)).get_charmap())
    except (OSError, RuntimeError):  # removed since matplotlib listed it, or damaged
        return frozenset()


@cache
def _load(path: Path) -> str | None:
    name = re.sub(r"[^A-Za-z0-9-]", "_", path.stem)
    try:
        pdfmetrics.registerFont(TTFont(name, str(path)))
    except TTFError:  # PostScript outlines, or a licence that forbids embedding
        return None
    return name
