"""The scans in the files and folders that a user names."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from mrsistream.io.options import ReadOptions
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Scan
from mrsistream.qa.record import ExtraFile
from mrsistream.stream.sources import open_alone


@dataclass(frozen=True, eq=False)
class Input:
    name: str
    scan: Scan
    checksum: str
    step: str | None = None
    """Where the user says which step it serves. It must still match that step."""
