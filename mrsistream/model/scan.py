"""A scan: its header and its transients."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field, JsonValue, model_validator

from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import Sampled, to_spectrum
from mrsistream.model.errors import InputError, check_type
from mrsistream.model.finding import Finding, remark
from mrsistream.model.settings import Settings, checked_settings
from mrsistream.model.validation import Model

WATER_PPM = 4.65
CENTRE_PPM = {"1H": WATER_PPM, "2H": 4.8}
"""The shift at the spectrometer's frequency that NIfTI-MRS assumes. For other nuclei it is 0."""
MAX_COILS = 256
MAX_DWELL_S = 0.02  # catches a dwell time in ms, and a spectral width in kHz
MIN_POINTS, MAX_POINTS = 16, 65_536

UNSCALED_REFERENCE = "UnscaledReference"
"""A key of `ScanHeader.extra`: the water reference that came with the scan is on an unknown scale."""
EDDY_CORRECTED = "EddyCurrentsCorrected"
"""A key of `ScanHeader.extra`: the scanner has corrected the signal with a water reference."""
VOI = "VOI"
"""A key of `ScanHeader.extra`, as in NIfTI-MRS: the affine of a grid's selected box, taken as one voxel."""

Kind = Literal["signal", "reference", "noise"]
_Text = Annotated[str, Field(max_length=256)]
_Count = Annotated[int, Field(ge=1, le=512)]
_Row = tuple[float, float, float, float]


class ScanHeader(Model):
    """What is known of a scan before its first transient. Whatever is not known is None.

    Three fields are required: `ScanHeader(f0_mhz=123.2, dwell_s=1 / 2000, points=2048)`. An unknown key or
    an impossible value raises a ValueError. A header cannot be changed; `model_copy(update=...)` gives
    another.
    """

    f0_mhz: float = Field(gt=0, lt=2000)
    dwell_s: float = Field(gt=0, lt=MAX_DWELL_S)
    """The time between samples: one over the spectral width in Hz."""
    points: int = Field(ge=MIN_POINTS, le=MAX_POINTS)
    coils: int = Field(default=1, ge=1, le=MAX_COILS)
    nucleus: str = Field(default="1H", pattern=r"^\d{1,3}[A-Z]{1,2}$")
    receiver_ppm: float = WATER_PPM
    """The shift at zero frequency. Unless given: 4.65 for 1H, 4.8 for 2H, and 0 for other nuclei."""

    te_ms: float | None = None
    tr_ms: float | None = None
    tm_ms: float | None = None
    """STEAM's mixing time."""
    sequence: _Text | None = None
    protocol: _Text | None = None
    manufacturer: _Text | None = None
    scanner_model: _Text | None = None
    receive_coil: _Text | None = None
    water_suppressed: bool | None = None
    """What the sequence was meant to do. It settles only the cases that the samples leave in doubt."""
    receiver_gain: float | None = Field(default=None, gt=0)
    """Linear: the samples are proportional to it."""
    expected_transients: int | None = Field(default=None, ge=0)
    affine_mm: tuple[_Row, _Row, _Row, _Row] | None = None
    """Voxel indices to scanner coordinates, as in NIfTI (right, anterior, superior)."""
    grid: tuple[_Count, _Count, _Count] | None = None
    """The voxels of spectroscopic imaging along each axis of the affine; None for a single voxel."""
    k_space: bool = False
    """Whether a grid's transients are phase-encoding steps rather than voxels."""
    extra: dict[str, JsonValue] = Field(default_factory=dict, repr=False)
    """Further NIfTI-MRS header keys, carried from input to output."""

    @model_validator(mode="before")
    @classmethod
    def _centre_by_nucleus(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and isinstance(nucleus := fields.get("nucleus"), str):
            return {"receiver_ppm": CENTRE_PPM.get(nucleus, 0.0), **fields}
        return fields

    @property
    def voxel_mm(self) -> tuple[float, float, float] | None:
        """The lengths of the voxel's edges, from `affine_mm`."""
        if self.affine_mm is None:
            return None
        x, y, z = (math.hypot(*(row[axis] for row in self.affine_mm[:3])) for axis in range(3))
        return x, y, z


@dataclass(frozen=True, eq=False)
class Transient:
    """One readout of every coil.

    A line at shift d is exp(+2j*pi*(receiver_ppm - d)*f0_mhz*t), as stored in NIfTI-MRS. A water
    reference or a noise scan has the scan's dwell time, but may have another number of points.
    """

    samples: ComplexArray
    """(coils, points), or (points,) for one coil. Held as (coils, points) complex64."""
    kind: Kind = "signal"
    """Or "reference" for unsuppressed water, or "noise" for a readout without excitation."""
    condition: str | None = None
    """The edit condition, such as "ON" or "OFF"."""
    phase_step: int | None = None
    """The step of the phase cycle, from 0."""
    time_s: float | None = None
    """Since the start of the scan."""
    cell: tuple[int, int, int] | None = None
    """In a grid: the voxel, or the step in k-space, whose centre is at size // 2. Counted from 0."""
    settings: Settings = field(default_factory=dict)
    """What varies between shots, by the keys and in the units of NIfTI-MRS: `{"EchoTime": 0.03}`."""

    def __post_init__(self) -> None:
        samples = np.atleast_2d(self.samples)
        if samples.ndim != 2 or samples.dtype.kind != "c":
            raise InputError(
                f"samples: expected complex (coils, points) or (points,), got {samples.dtype} "
                f"{np.shape(self.samples)}"
            )
        _check_kind(self.kind)
        object.__setattr__(self, "settings", checked_settings(self.settings))
        object.__setattr__(self, "samples", np.ascontiguousarray(samples, dtype=np.complex64))
        if self.cell is not None:
            if len(self.cell) != 3:
                raise InputError(f"cell: expected three indices, got {self.cell!r:.40}")
            object.__setattr__(self, "cell", tuple(map(int, self.cell)))

    def __repr__(self) -> str:
        labels = [
            f"{key}={value!r}"
            for key, value in vars(self).items()
            if key != "samples" and value not in (None, {})
        ]
        return f"<Transient: {' x '.join(map(str, self.samples.shape))} samples, {', '.join(labels)}>"


@dataclass(frozen=True, eq=False, init=False)
class Scan(Sampled):
    """A header, and the transients of every kind in the order of their arrival."""

    header: ScanHeader
    transients: tuple[Transient, ...]
    """Any iterable will do; it is held as a tuple."""
    warnings: tuple[str, ...]
    """What the reader found doubtful. Each may be given as a sentence or as a `Finding`."""
    _findings: tuple[Finding, ...] = field(kw_only=True)
    _reference_header: ScanHeader | None = field(kw_only=True)

    def __init__(
        self,
        header: ScanHeader,
        transients: Iterable[Transient],
        warnings: Iterable[str | Finding] = (),
        *,
        _findings: Iterable[Finding] = (),
        _reference_header: ScanHeader | None = None,
    ) -> None:
        check_type("header", header, ScanHeader)
        known = {str(one): one for one in _findings}  # so that `dataclasses.replace` keeps their codes
        findings = tuple(
            one if isinstance(one, Finding) else known.get(one, remark("source", one)) for one in warnings
        )
        vars(self).update(
            header=header,
            transients=tuple(transients),
            warnings=tuple(map(str, findings)),
            _findings=findings,
            _reference_header=_reference_header,
        )
        for transient in self.transients:
            check_type("transients", transient, Transient)

    def __repr__(self) -> str:
        counts = Counter(transient.kind for transient in self.transients)
        held = ", ".join(f"{counts[kind]} {kind}" for kind in get_args(Kind) if counts[kind]) or "no"
        return f"<Scan: {held} transients; {describe(self.header)}>"

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The `warnings`, each with its code and state."""
        return self._findings

    @property
    def samples(self) -> ComplexArray:
        """(transients, coils, points): a copy of every signal transient."""
        shape, signals = (self.header.coils, self.header.points), self.of_kind("signal")
        for index, one in enumerate(signals):
            if one.samples.shape != shape:
                raise InputError(f"samples: transient {index} is {one.samples.shape}, and not {shape}")
        return np.array([one.samples for one in signals], np.complex64).reshape(-1, *shape)

    @property
    def spectrum(self) -> ComplexArray:
        """A first look: the plain mean of the shots set up like the first, with the coils added in phase.

        Nothing is aligned, screened or referenced, as `process_scan` would. A grid gives its whole volume.
        """
        header, signals, samples = self.header, self.of_kind("signal"), self.samples
        centre = header.grid and header.k_space and tuple(size // 2 for size in header.grid)
        like = [
            (one.condition, one.settings, one.cell)
            == (signals[0].condition, signals[0].settings, centre or one.cell)
            for one in signals
        ]
        usable = np.array(like, bool) & np.isfinite(samples).all(axis=(1, 2))
        mean = samples[usable].sum(axis=0) / np.float32(max(usable.sum(), 1))
        return to_spectrum(mean[:, 0].conj() @ mean / (np.linalg.norm(mean[:, 0]) or 1))

    def of_kind(self, kind: Kind) -> tuple[Transient, ...]:
        """The "signal", "reference" or "noise" transients, in their order."""
        _check_kind(kind)
        return tuple(transient for transient in self.transients if transient.kind == kind)

    def with_reference(self, water: "Scan") -> "Scan":
        """This scan with the transients of `water` as its reference, in place of any that it had.

        They are scaled to this scan's receiver gain, where both gains are known. Raises an InputError
        unless dwell time, frequency and coils agree.
        """
        check_type("water", water, Scan)
        ours, theirs = self.header, water.header
        for key, tolerance in (("dwell_s", 1e-3), ("f0_mhz", 1e-3), ("coils", 0)):
            if not math.isclose(getattr(ours, key), getattr(theirs, key), rel_tol=tolerance):
                raise InputError(
                    f"{key}: the water reference has {getattr(theirs, key):g}, "
                    f"but the scan has {getattr(ours, key):g}"
                )
        gain = ours.receiver_gain / theirs.receiver_gain if ours.receiver_gain and theirs.receiver_gain else 1
        reference = tuple(
            replace(transient, samples=transient.samples * gain, kind="reference")
            for transient in water.of_kind("reference") or water.of_kind("signal")
        )
        others = tuple(transient for transient in self.transients if transient.kind != "reference")
        extra = {key: value for key, value in ours.extra.items() if key != UNSCALED_REFERENCE}
        if water.of_kind("reference") and theirs.extra.get(UNSCALED_REFERENCE):
            extra[UNSCALED_REFERENCE] = True
        return Scan(
            ours if extra == ours.extra else ours.model_copy(update={"extra": extra}),
            reference + others,
            self.findings + water.findings,
            _reference_header=reference_header(water) or theirs,
        )


def noting(scan: Scan, *findings: Finding) -> Scan:
    """The scan with such of these findings as it lacks."""
    known = (*scan.findings, *(one for one in findings if str(one) not in scan.warnings))
    return replace(scan, warnings=tuple(map(str, known)), _findings=known)


def describe(header: ScanHeader) -> str:
    """The acquisition in a few words."""
    parts = (
        header.sequence,
        f"{header.nucleus} at {header.f0_mhz:.1f} MHz",
        header.te_ms and f"TE {header.te_ms:g} ms",
        header.grid and f"{' x '.join(map(str, header.grid))} voxels",
        header.coils > 1 and f"{header.coils} coils",
        f"{header.points} points",
    )
    return ", ".join(str(part) for part in parts if part)


def reference_header(scan: Scan) -> ScanHeader | None:
    """The header of a water reference that was joined to the scan: its voxel and timing may be its own."""
    return scan._reference_header


def _check_kind(kind: str) -> None:
    if kind not in get_args(Kind):
        raise InputError(f"kind: expected one of {', '.join(get_args(Kind))}, got {kind!r}")
