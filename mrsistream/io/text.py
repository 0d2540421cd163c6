"""Users' text files, however their editor saved them."""

import codecs
import re
from pathlib import Path

from mrsistream.model.errors import InputError

MAX_TEXT_BYTES = 16 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UPPER_HALF = bytes(range(0x80, 0x100)).decode("cp1252", errors="ignore").replace("\xa0", "")
_GARBLED = re.compile(
    f"[{_UPPER_HALF}]{{3}}"  # Western words have few accents in a row
    r"|[\u0192\u02c6\u02dc]|[\u0152-\u017e\u2013-\u2122]\\"  # Shift-JIS, whose second bytes may be ASCII
    r"|[\xc2\xc3][\xa1-\xbf]|\ufffd"  # UTF-8 with a stray byte; bytes that Windows-1252 lacks
)


def read_text(path: str | Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text, as `decode_text` gives it."""
    path = Path(path)
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'is not a file' if path.exists() else 'no such file'}")
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes / 2**20:g} MB")
    text = decode_text(content)
    if "\0" in text:
        raise InputError(f"{path}: is not a text file; save it as plain text")
    return text


def decode_text(content: bytes) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252. Lines end in a newline."""
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    # Old DOS editors end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def is_unicode(content: bytes) -> bool:
    """If not, the code page that `decode_text` takes is a guess."""
    try:
        content.decode(_encoding(content))
    except UnicodeDecodeError:
        return False
    return True


def looks_garbled(text: str) -> bool:
    """Whether this is probably Cyrillic, Greek, Chinese, Japanese or Korean that was read as Windows-1252."""
    return _GARBLED.search(text) is not None


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows by the zero high bytes of its digits, spaces and Latin letters.
    even, odd = content[0::2].count(0), content[1::2].count(0)
    if max(even, odd) > len(content) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
