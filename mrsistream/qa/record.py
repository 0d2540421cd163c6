"""The record of one QA run: plain JSON, which is printed, reported and kept in the history."""

from typing import Literal

from pydantic import AwareDatetime

from mrsistream.model.validation import Model

Status = Literal["pass", "warning", "fail", "not measured", "reported"]
"""Warning: outside tolerance. Fail: outside an action limit. Reported: measured, but no limit applies."""
RunVerdict = Literal["pass", "warning", "fail", "incomplete", "not measured"]


class Limit(Model):
    low: float | None = None
    high: float | None = None
    source: str = ""


class Limits(Model):
    tolerance: Limit | None = None
    action: Limit | None = None


class Check(Model):
    name: str
    label: str = ""
    measure: str = ""
    value: float | None
    unit: str
    """A pure number has "ratio" or "fraction"."""
    uncertainty: float | None = None
    """One standard deviation."""
    status: Status
    limits: Limits = Limits()
    source: str = ""
    """Of the limits, in one line."""
    step: str = ""
    """The first of those that it was measured on."""
    note: str = ""
    optional: bool = False


class ScanRecord(Model):
    file: str
    step: str
    checksum: str
    """SHA-256."""
    reference_file: str | None = None
    reference_checksum: str | None = None
    """Where the water reference came from a file of its own."""
    voxel_mm: tuple[float, float, float] | None = None
    position_mm: tuple[float, float, float] | None = None
    """Of the voxel's centre, or the grid's."""
    grid: tuple[int, int, int] | None = None
    selection_efficiency: float | None = None
    selection_efficiency_uncertainty: float | None = None
    contamination: float | None = None
    contamination_uncertainty: float | None = None
    snr: float | None = None
    linewidth_hz: float | None = None
    peak: str | None = None
    manufacturer: str | None = None
    scanner_model: str | None = None
    scanner_software: str | None = None
    receive_coil: str | None = None
    coils: int = 1
    nucleus: str = "1H"
    f0_mhz: float
    field_t: float | None = None
    sequence: str | None = None
    te_ms: float | None = None
    tr_ms: float | None = None
    tm_ms: float | None = None
    points: int
    bandwidth_hz: float
    transients: int
    accepted: int
    reference_transients: int = 0
    water_suppressed: bool | None = None
    receiver_gain: float | None = None


class Series(Model):
    x: tuple[float, ...]
    y: tuple[float, ...]


class Curve(Model):
    name: str
    label: str = ""
    x_label: str
    x_unit: str
    y_unit: str
    x: tuple[float, ...]
    y: tuple[float, ...]
    y_uncertainty: tuple[float, ...] | None = None
    expected: Series | None = None
    """What the virtual scanner gives."""
    theory: Series | None = None
    """What a closed form gives."""


class ExtraFile(Model):
    file: str
    reason: str


class Cause(Model):
    name: str
    explanation: str = ""
    checks: tuple[str, ...] = ()
    """The names of those that point to it."""


class Run(Model):
    schema_version: Literal[1] = 1
    protocol: str
    description: str = ""
    verdict: RunVerdict
    scanner: str
    coil: str
    field_t: float | None = None
    date: AwareDatetime
    """Of the analysis."""
    scan_date: AwareDatetime | None = None
    """When the scans were taken, if the user says. The history goes by it."""
    software_version: str
    virtual: bool = False
    checks: tuple[Check, ...]
    scans: tuple[ScanRecord, ...] = ()
    curves: tuple[Curve, ...] = ()
    missing_steps: tuple[str, ...] = ()
    extra_files: tuple[ExtraFile, ...] = ()
    warnings: tuple[str, ...] = ()
    likely_causes: tuple[Cause, ...] = ()
