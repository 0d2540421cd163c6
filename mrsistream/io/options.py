"""What a user may say about a file."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field, ValidationError, field_validator

from mrsistream.model.errors import InputError
from mrsistream.model.scan import MAX_DWELL_S
from mrsistream.model.validation import Model, suggest

_EXPECTED = {
    "dwell_s": f"in seconds, above 0 and under {MAX_DWELL_S}",
    "f0_mhz": "in MHz, above 0 and under 2000",
    "nucleus": "like 1H or 31P",
    "seq": "the path of a Pulseq file",
    **dict.fromkeys(("series", "reference_series"), "a number or a name"),
}


class ReadOptions(Model):
    """How `open_scan` reads a file. None of it is needed for one scan whose header is complete and right.

        open_scan("data.raw", options=ReadOptions(dwell_s=0.0005, f0_mhz=127.8))

    dwell_s, f0_mhz, nucleus
        Supply what the file lacks. One that contradicts the file wins, with a warning.
    series, reference_series
        Which scan of a folder that holds several, and which is its water reference: by number or by name.
    conjugate
        Mirror the spectrum, and its reference.
    keep_identifiers
        Keep the patient's details in `ScanHeader.extra`. `write_average` leaves them out all the same.
    reference_beside
        Whether to look for a water reference beside a file that has none.
    seq
        The Pulseq file that a twix file was acquired with, unless it lies beside it under the same name.

    An unknown keyword or an impossible value raises `InputError`.
    """

    dwell_s: float | None = Field(default=None, gt=0, lt=MAX_DWELL_S)
    f0_mhz: float | None = Field(default=None, gt=0, lt=2000)
    nucleus: str | None = Field(default=None, pattern=r"^\d{1,3}[A-Z]{1,2}$")
    series: str | int | None = None
    reference_series: str | int | None = None
    conjugate: bool = False
    keep_identifiers: bool = False
    reference_beside: bool = True
    seq: str | Path | None = None

    if not TYPE_CHECKING:  # type checkers keep the signature that the fields give

        def __init__(self, **fields: object) -> None:
            try:
                super().__init__(**fields)
            except ValidationError as error:
                key = error.errors()[0]["loc"][0]
                if key not in ReadOptions.model_fields:
                    raise InputError(
                        f"{key}: unknown key; {suggest(key, ReadOptions.model_fields)}"
                    ) from None
                expected = _EXPECTED.get(key, "True or False")
                raise InputError(f"{key}: should be {expected} (got {fields[key]!r:.40})") from None

    @field_validator("nucleus", mode="before")
    @classmethod
    def _mass_number_first(cls, name: object) -> object:
        return re.sub(r"^([A-Z]+)-?(\d+)$", r"\2\1", name.strip().upper()) if isinstance(name, str) else name


def seq_beside(path: Path) -> Path | None:
    """The Pulseq file of a scan's own name."""
    names = (f"{path.stem}.seq", f"{path.stem}.SEQ", f"{path.name}.seq")
    return next((path.parent / name for name in names if (path.parent / name).is_file()), None)


def for_reference(options: ReadOptions, path: Path, series: str | int | None) -> ReadOptions:
    """A water reference is read as its scan is, but by its own Pulseq file if it has one."""
    seq = options.seq if options.seq and path.suffix.lower() == ".dat" and not seq_beside(path) else None
    return options.model_copy(update={"series": series, "seq": seq})
