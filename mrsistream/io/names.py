"""File names from users' text."""

import re
from collections.abc import Iterable

WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d")  # no file on Windows, whatever the extension


def file_stems(names: Iterable[str]) -> list[str]:
    """One for each name: valid on any system, and distinct even on a disk that ignores case."""
    stems: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^\w+-]|^-", "_", name)[:80] or "_"
        while stem.lower() in stems or WINDOWS_DEVICE.fullmatch(stem.lower()):
            stem += "_"
        stems[stem.lower()] = stem
    return list(stems.values())


def printable(text: str) -> str:
    """Text from a file or a sender, with nothing left in it that would steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
