"""A basis set: the FID of one unit of each molecule under one sequence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import WATER_PPM, ScanHeader


@dataclass(frozen=True, eq=False)
class Basis:
    """The sign is that of a transient, and the first point is not halved."""

    names: tuple[str, ...]
    fids: ComplexArray
    """(molecules, points)."""
    f0_mhz: float
    dwell_s: float
    receiver_ppm: float = WATER_PPM
    te_ms: float | None = None
    sequence: str | None = None
    condition: str | None = None
    linewidth_hz: float | None = None
    """The Lorentzian width that the FIDs already have."""
    findings: tuple[Finding, ...] = ()

    def __post_init__(self) -> None:
        if self.fids.ndim != 2 or len(self.fids) != len(self.names) or not self.names:
            raise InputError(f"fids: expected one for each of {len(self.names)} names, got {self.fids.shape}")
        if not np.isfinite(self.fids).all():
            raise InputError("fids: some samples are not finite")
        for index, name in enumerate(self.names):
            if name in self.names[:index]:
                raise InputError(f"{name}: is in the basis set twice")
        _ = self.header  # validates the acquisition

    @property
    def points(self) -> int:
        return int(self.fids.shape[1])

    @property
    def header(self) -> ScanHeader:
        fields = ("f0_mhz", "dwell_s", "points", "receiver_ppm", "te_ms", "sequence")
        return ScanHeader.parse({field: getattr(self, field) for field in fields}, "")

    def centred_on(self, receiver_ppm: float) -> "Basis":
        """The same lines, as a receiver at another shift would record them."""
        cycles = (receiver_ppm - self.receiver_ppm) * self.f0_mhz * self.dwell_s * np.arange(self.points)
        return replace(self, fids=self.fids * np.exp(2j * np.pi * cycles), receiver_ppm=receiver_ppm)


def distinct_names(names: Sequence[str]) -> tuple[tuple[str, ...], tuple[Finding, ...]]:
    """A name that comes again gets a number. LCModel keeps six letters, so different molecules share one."""
    distinct: list[str] = []
    findings = []
    for name in names:
        if name in distinct:
            numbered = (f"{name}_{number}" for number in count(2))
            new = next(one for one in numbered if one not in names and one not in distinct)
            message = f"The basis set has {name} again. That one is fitted as {new}, and counts in no sum."
            findings.append(doubt("basis", message, "If they are one molecule, add them up or remove one."))
            name = new
        distinct.append(name)
    return tuple(distinct), tuple(findings)
