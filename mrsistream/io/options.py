"""What a user may say about a file."""

from pydantic import Field

from mrsistream.model.validation import Model


class ReadOptions(Model):
    """Nothing here is needed for a file whose header is complete and right."""

    dwell_s: float | None = Field(default=None, gt=0, lt=1)
    f0_mhz: float | None = Field(default=None, gt=0, lt=2000)
    nucleus: str | None = Field(default=None, pattern=r"^\d{1,3}[A-Z]{1,2}$")
    """These three supply what a file lacks, and take the place of what it has."""
    series: str | None = None
    """Which scan of a folder that holds several: its number, or its name."""
    reference_series: str | None = None
    """Likewise for the water reference."""
    conjugate: bool = False
    """Mirror the spectrum."""
    keep_identifiers: bool = False
    """Carry the patient's name, ID and date of birth into `ScanHeader.extra`."""
    reference_beside: bool = True
    """Look for a water reference beside a file that has none."""
