"""The header of a water reference that the user named, as a joined scan keeps only its transients."""

from pathlib import Path

from mrsistream.io.options import ReadOptions
from mrsistream.model.scan import ScanHeader
from mrsistream.stream.sources import open_alone


def given_reference_header(file: Path, ref: Path | None, reading: ReadOptions) -> ScanHeader | None:
    if ref is None and reading.reference_series is None:
        return None
    return open_alone(ref or file, reading.model_copy(update={"series": reading.reference_series})).header
