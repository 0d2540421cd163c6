"""What the averager reports."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from mrsistream.averaging.parts import Part
from mrsistream.averaging.references import Reference
from mrsistream.averaging.schemes.layout import Layout, combine
from mrsistream.averaging.schemes.series import Series
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.dsp.reliability import Reliability
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import Sampled, to_spectrum
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, remark
from mrsistream.model.scan import ScanHeader
from mrsistream.spectrum.finishing import Finished

NOT_ALIGNED = remark(
    "not-aligned", "Single transients are too weak to align, and were averaged as they came."
)
"""The warning that says why every offset is zero."""


@dataclass(frozen=True)
class Verdict:
    """What is thought of one signal transient. Later evidence can revise it."""

    index: int
    """Among the signal transients, from 0."""
    reason: str | None
    """Why it is rejected, such as "lipid" or "spike"; None when it is accepted."""
    frequency_offset_hz: float | None
    """Positive when its peaks lie at higher ppm than at the start of the scan. None without any signal."""
    phase_offset_deg: float | None
    """Multiplying by exp(+i (2 pi frequency t + phase)) aligns the transient."""
    condition: str | None
    """Its edit condition or step of a series, as labelled or as noticed; None among plain repeats."""
    linewidth_hz: float | None = None
    """An estimate for this transient, of the tallest singlet; of water in an unsuppressed scan."""
    relative_height: float | None = None
    """Of its lines: 1 for a usual transient."""
    residual_water: float | None = None
    """Water's height over that line's usual height. None in an unsuppressed scan, and for other nuclei."""
    time_s: float | None = None
    """As the transient gave it."""
    linewidth_sd_hz: float | None = None
    """The noise in `linewidth_hz`, for a transient of the usual width."""

    @property
    def accepted(self) -> bool:
        """Whether it is part of the screened average."""
        return self.reason is None


def rejections(verdicts: Sequence[Verdict]) -> dict[str, list[int]]:
    """The indices of the rejected transients, by reason."""
    indices: dict[str, list[int]] = {}
    for verdict in verdicts:
        if verdict.reason:
            indices.setdefault(verdict.reason, []).append(verdict.index)
    return indices


def as_ranges(indices: Sequence[int], between: str = " to ") -> str:
    """Rising indices as text, such as "2, 7 to 9"."""
    runs = [[index for _, index in run] for _, run in groupby(enumerate(indices), lambda at: at[1] - at[0])]
    return ", ".join(f"{run[0]}{between}{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


@dataclass(frozen=True, eq=False, repr=False)
class Averages:
    """The coil-combined averages of one edit condition, as FIDs with no further correction."""

    plain: ComplexArray
    """Every readable transient as it came."""
    screened: ComplexArray
    """The accepted transients, aligned."""
    arsos: ComplexArray
    """Every aligned transient, ARSOS-filtered."""
    aligned: ComplexArray
    """(transients, points): the accepted transients, aligned."""

    def __repr__(self) -> str:
        return f"<Averages: {len(self.aligned)} accepted transients of {self.plain.size} points>"


@dataclass(frozen=True, eq=False, repr=False)
class Result(Sampled):
    """What an `Averager` makes of a scan: `fid` is its finished average, and `summary()` its numbers."""

    header: ScanHeader
    verdicts: tuple[Verdict, ...]
    """One for each signal transient, in order."""
    averages: dict[str | None, Averages]
    """By condition or step; plain repeats have the one key None. Empty while nothing is accepted."""
    condition: str | None
    """The condition that is measured: edit-OFF in an edited scan."""
    finished: Finished | None
    """Internal, and may change: use `fid`, `difference` and `summary()`. None while nothing is accepted."""
    reliability: Reliability | None
    """Internal, and may change: use `summary()["reliability"]`."""
    steps: tuple[tuple[str, str], ...]
    """(method, details) of all that was done to the data, with the method names of NIfTI-MRS."""
    findings: tuple[Finding, ...]
    """Whatever is doubtful, and on why a value is None."""
    combined: Mapping[int, ComplexArray] = field(default_factory=dict)
    """Every readable transient by its index, accepted or not: coil-combined, and otherwise as it came."""
    reference: ComplexArray | None = None
    """The water reference's average, at the scan's scale and with no further correction."""
    layout: Layout = field(default_factory=Layout)
    """Internal, like `series` and `references`: use `summary()` and `combinations`."""
    series: Series | None = None
    parts: tuple[Part, ...] = ()
    """Before and after a lasting move; else none."""
    references: Reference | None = None

    def __repr__(self) -> str:
        accepted, peak = sum(one.accepted for one in self.verdicts), self.finished and self.finished.peak
        parts = (
            f"{accepted} of {len(self.verdicts)} transients accepted",
            peak and peak.snr and f"{peak.name or 'line'} SNR {peak.snr:.0f}",
            peak and peak.linewidth_hz and f"width {peak.linewidth_hz:.1f} Hz",
            self.finished and self.finished.quality and self.finished.quality.verdict,
        )
        return f"<{type(self).__name__}: {', '.join(str(part) for part in parts if part)}>"

    @property
    def warnings(self) -> tuple[str, ...]:
        """The `findings` as sentences."""
        return tuple(map(str, self.findings))

    @property
    def samples(self) -> ComplexArray:
        """(transients, points): the accepted transients, coil-combined and aligned."""
        accepted = [one.index for one in self.verdicts if one.accepted and one.index in self.combined]
        return self.aligned(accepted) if accepted else np.empty((0, self.header.points), np.complex64)

    @property
    def spectrum(self) -> ComplexArray | None:
        """Of `fid`, along `ppm`. Its real part is the absorption."""
        return None if self.fid is None else to_spectrum(self.fid)

    def aligned(self, indices: Sequence[int]) -> ComplexArray:
        """(transients, points): those of `combined` with these indices, aligned."""
        if not len(indices) or not all(index in self.combined for index in indices):
            raise InputError("indices: expected one or more of the keys of `combined`")
        verdicts = [self.verdicts[index] for index in indices]
        return remove_offsets(
            np.stack([self.combined[index] for index in indices]),
            self.header.dwell_s,
            np.array([verdict.frequency_offset_hz or 0.0 for verdict in verdicts]),
            np.radians([verdict.phase_offset_deg or 0.0 for verdict in verdicts]),
        )

    @property
    def fid(self) -> ComplexArray | None:
        """The average of the measured condition, corrected, phased and referenced; None if there is none."""
        return None if self.finished is None else self.finished.fids[self.condition]

    @property
    def difference(self) -> ComplexArray | None:
        """Edit-ON minus edit-OFF, DOWN minus UP, or HERMES's for GABA, finished like `fid`; else None."""
        return next((fid for name, fid in self.combinations.items() if name != "sum"), None)

    @property
    def combinations(self) -> dict[str, ComplexArray]:
        """Every difference by its name, and the "sum" of Hadamard editing, finished like `fid`."""
        return combine(self.layout, self.finished.fids) if self.finished else {}

    def summary(self) -> dict[str, Any]:
        """The numbers as plain JSON values, under the keys of `mrsistream process --json`."""
        finished, water_series = self.finished, self.references and self.references.series
        parts = {
            "peak": finished and finished.peak,
            "water": finished and finished.water,
            "quality": finished and finished.quality,
            "reliability": self.reliability,
        }
        return {
            "scheme": self.layout.scheme.as_json(),
            "transients": len(self.verdicts),
            "accepted": sum(verdict.accepted for verdict in self.verdicts),
            "rejected": [{"index": v.index, "reason": v.reason} for v in self.verdicts if not v.accepted],
            "frequency_offsets_hz": [verdict.frequency_offset_hz for verdict in self.verdicts],
            "phase_offsets_deg": [verdict.phase_offset_deg for verdict in self.verdicts],
            "conditions": [verdict.condition for verdict in self.verdicts] if self.condition else None,
            "measured_condition": self.condition,
            **{name: _as_json(part) if part else None for name, part in parts.items()},
            "recognition": finished and finished.recognition.as_json(),
            "parts": [part.as_json() for part in self.parts],
            "series": self.series and self.series.as_json(),
            "reference_series": water_series and water_series.as_json(),
            "warnings": list(self.warnings),
        }


def _as_json(measures: Any) -> dict[str, Any]:
    return {key: value for key, value in asdict(measures).items() if key != "findings"}
