"""The Fortran namelists and numbers that all of LCModel's files are made of."""

import math
import re

from mrsistream.model.errors import InputError

Entries = dict[str, str]

_QUOTED = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
NAMELIST = re.compile(
    rf"[$&](?P<title>\w+)\b(?P<body>(?:{_QUOTED}|[^'\"$&/])*+)(?:[$&]END|/|\$)", re.IGNORECASE
)
# A value may follow on a later line, unless what follows is the next key or the end.
_ENTRY = re.compile(
    rf"\b(\w+)\s*=\s*+(?!\w+\s*[=(]|[$&]|/\s)({_QUOTED}|[-+.\d][^\s,$&/]*(?:,\d[^\s,$&/]*)?|[^\s,]+)"
)
_COMMENT = re.compile(rf"({_QUOTED})|![^\n]*")
# Fixed-width fields may touch, and Fortran drops the E of a three-digit exponent.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EeDd]([-+]?\d+)|([-+]\d{3})(?![\d.]))?")


def without_comments(text: str) -> str:
    """Outside quotes, `!` starts a comment."""
    return _COMMENT.sub(lambda found: found[1] or "", text) if "!" in text else text


def entries_of(text: str) -> Entries:
    """Each KEY = VALUE, by its key in capitals. Outside quotes, a comma between digits is a decimal mark."""
    return {
        key.upper(): (value[1:-1] if value[0] in "'\"" else value.replace(",", ".")).strip()
        for key, value in _ENTRY.findall(text)
    }


def number_in(entries: Entries, key: str, default: float | None = None) -> float:
    if key not in entries:
        if default is None:
            raise InputError(f"{key}: missing from the header")
        return default
    try:
        value = float(entries[key].upper().replace("D", "E"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{key}: expected a number, got {entries[key]!r:.40}")
    return value


def listed_numbers(text: str) -> list[str]:
    """The numbers that follow a namelist, each as DIGITSeEXPONENT, with its exponent as it was written."""
    if "." not in text:
        text = text.replace(",", ".")
    if stray := _NUMBER.sub(" ", text).replace(",", " ").split(maxsplit=1):
        raise InputError(f"truncated or damaged: expected numbers, got {stray[0]!r:.40}")
    return [f"{digits}e{one or other or 0}" for digits, one, other in _NUMBER.findall(text)]


def format_namelist(title: str, **entries: str | float | None) -> str:
    """One entry a line, each after a space: FSL-MRS reads no other layout."""
    lines = (
        f" {key} = '{value}'" if isinstance(value, str) else f" {key} = {value:.10g}"
        for key, value in entries.items()
        if value is not None
    )
    return f" ${title}\n" + ",\n".join(lines) + "\n $END\n"
