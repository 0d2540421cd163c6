"""The water reference's averages: by step if it is a series, and by cycle if it is add-subtract."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrsistream.averaging.alignment import Row, accepted, aligned_fids, anchor, review_from
from mrsistream.averaging.schemes.declared import has_combined_cycles
from mrsistream.averaging.schemes.series import Series, measure_series
from mrsistream.averaging.schemes.shots import Shot
from mrsistream.averaging.schemes.sorter import Sorter
from mrsistream.dsp.water import locate_water_ppm
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.finding import Finding, about
from mrsistream.model.given import without_given
from mrsistream.model.scan import WATER_PPM, ScanHeader
from mrsistream.model.scheme import Scheme
from mrsistream.model.settings import HEADER_TIMES, TI, Settings
from mrsistream.spectrum.options import Options
from mrsistream.spectrum.water_reference import measure_water


@dataclass(frozen=True, eq=False)
class Reference:
    steps: dict[str | None, tuple[Settings, ComplexArray]]
    series: Series | None
    """Its own T2, for one."""
    findings: tuple[Finding, ...]
    localised: bool = True
    """False if it is of add-subtract shots that make no whole cycle."""

    def step_for(self, header: ScanHeader, settings: Settings) -> tuple[Settings, ComplexArray]:
        """The one most like a step of the scan, whose times `header` has; else the strongest."""
        times = {key: getattr(header, field) for key, field in HEADER_TIMES.items()}
        wanted = {**settings, **{key: time / 1000 for key, time in times.items() if time}}

        def distance(step: tuple[Settings, ComplexArray]) -> tuple[float, float]:
            shared = [
                key for key in step[0].keys() & wanted.keys() if key != TI and not key.startswith("DIM_")
            ]
            pairs = [(step[0][key], wanted[key]) for key in shared]
            apart = (
                abs(a - b) if isinstance(a, int | float) and isinstance(b, int | float) else a != b
                for a, b in pairs
            )
            return round(sum(apart), 9), -float(np.abs(step[1][:8]).sum())

        return min(self.steps.values(), key=distance)


def average_references(shots: Sequence[Shot], header: ScanHeader, scheme: Scheme) -> Reference | None:
    """`scheme` is the scan's. Edit conditions are averaged, less any whose water is saturated."""
    if not shots:
        return None
    header = without_given(header).model_copy(update={"points": shots[0].fid.size, "water_suppressed": False})
    cycled = (scheme.kind == "add-subtract" or has_combined_cycles(header)) and len(shots) > 1
    sorter = Sorter(header, Options(scheme="add-subtract" if cycled else "auto", edit="none"))
    for shot in shots:
        sorter.add(replace(shot, condition=None))
    sorter.end()
    sorter.look_at_cycles(sorter.rows())
    whole = bool(sorter.rows())
    groups: dict[str | None, list[Row]] = {}
    for row in sorter.rows() or [Row(shot.index, shot.fid) for shot in shots]:
        groups.setdefault(row.condition, []).append(row)
    steps = {
        name: (sorter.steps.get(name, (None, {}))[1], _mean(rows, header)) for name, rows in groups.items()
    }
    series = _series(steps, sorter.scheme, header)
    return Reference(
        steps,
        series,
        tuple(about("Water reference", [*sorter.findings, *(series.findings if series else ())])),
        localised=whole,
    )


def _mean(rows: Sequence[Row], header: ScanHeader) -> ComplexArray:
    if len(rows) > 1:
        review_from(rows[-1], rows, header)
        anchor(rows)
    mean: ComplexArray = aligned_fids(accepted(rows) or rows, header.dwell_s).mean(axis=0)
    return mean


def _series(
    steps: dict[str | None, tuple[Settings, ComplexArray]], scheme: Scheme, header: ScanHeader
) -> Series | None:
    if scheme.kind != "series" or header.nucleus != "1H":
        return None
    strongest = max(steps, key=lambda name: float(np.abs(steps[name][1][:8]).sum()))
    fid = steps[strongest][1].astype(complex)
    shape = measure_water(fid, header, locate_water_ppm(fid, header) or WATER_PPM)
    if shape is None or shape.width_hz is None:
        return None
    return measure_series(steps, strongest, scheme.varies, (shape.ppm, shape.width_hz), header)
