"""All that the monitor and the report show of a scan, in arrays of bounded size however long it is."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mrsistream.assess.assessment import Assessment, Status
from mrsistream.assess.assessor import AssessedResult
from mrsistream.averaging.parts import Part
from mrsistream.averaging.results import Result, Verdict
from mrsistream.averaging.schemes.layout import combine
from mrsistream.averaging.schemes.series import Series
from mrsistream.model.arrays import FloatArray
from mrsistream.model.finding import sentences
from mrsistream.model.scheme import UP
from mrsistream.report.scan.display import Display, choose_display
from mrsistream.report.scan.snr_growth import Growth, measure_growth

_MOST_POINTS, _MOST_ROWS, _MOST_COLUMNS, _MOST_TRACED, _MOST_LISTED = 2048, 128, 256, 512, 200
_MOST_STEPS = 12
_TRACES = (
    "index",
    "time_s",
    "accepted",
    "condition",
    "frequency_offset_hz",
    "phase_offset_deg",
    "linewidth_hz",
    "relative_height",
    "residual_water",
)
_MEASURES = ("transients", "accepted", "measured_condition", "peak", "water", "quality", "reliability")


@dataclass(frozen=True, eq=False)
class HeatMaps:
    """Real spectra as (rows, ppm). A row is the mean of `transients_per_row`; NaN if none was readable."""

    ppm: FloatArray
    transients_per_row: int
    before: FloatArray
    after: FloatArray


@dataclass(frozen=True, eq=False)
class Overview:
    ppm: FloatArray
    """Falling."""
    spectra: Mapping[str, FloatArray]
    """Those that exist of plain, screened, arsos and newest."""
    differences: Mapping[str, tuple[FloatArray, FloatArray]]
    """(ppm, spectrum) by name, of an edited or metabolite-cycled scan."""
    parts: tuple[tuple[Part, FloatArray], ...]
    """Before and after a lasting move, each with its spectrum along `ppm`."""
    series: Series | None
    steps: Mapping[str, FloatArray]
    """Of a series, in order: the spectra of up to twelve, along `ppm`."""
    averaged: bool
    """Whether each condition came as one FID, so that there is no course to show."""
    scheme: str
    """In words, with what a series gives."""
    heat_maps: HeatMaps | None
    """None while no transient is readable."""
    traces: Mapping[str, tuple[Any, ...]]
    """Fields of the verdicts, None where unknown. A long scan is thinned, and rejected ones are favoured."""
    growth: Growth
    rejected: tuple[Verdict, ...]
    """The latest 200."""
    rejected_counts: Mapping[str, int]
    """By reason, over the whole scan."""
    status: Status
    history: tuple[tuple[int, Status], ...]
    """(transient, status) at the latest 200 changes, as the monitor showed them."""
    measures: Mapping[str, Any]
    """As in the JSON of `process`."""
    warnings: tuple[str, ...]

    def time_left_s(self, target_snr: float) -> float | None:
        return self.growth.time_left_s(target_snr)

    def as_json(self) -> dict[str, Any]:
        """Plain values, rounded to what can be seen."""
        maps, series = self.heat_maps, self.series
        spectra = {name: _rounded(spectrum, 4) for name, spectrum in self.spectra.items()}
        return {
            "ppm": _rounded(self.ppm, 5),
            "spectra": spectra,
            "differences": [
                {"name": name, "ppm": _rounded(ppm, 5), "spectrum": _rounded(spectrum, 4)}
                for name, (ppm, spectrum) in self.differences.items()
            ],
            "parts": [
                {"name": str(part), "averaged": part.averaged, "spectrum": _rounded(one, 4)}
                for part, one in self.parts
            ],
            "steps": [{"name": name, "spectrum": _rounded(one, 4)} for name, one in self.steps.items()],
            "series": series and _plain(_curve_fields(series)),
            "averaged": self.averaged,
            "scheme": self.scheme,
            "heat_maps": maps
            and {
                "ppm": _rounded(maps.ppm, 5),
                "transients_per_row": maps.transients_per_row,
                "before": _rounded(maps.before, 3),
                "after": _rounded(maps.after, 3),
            },
            "traces": _plain(self.traces),
            "growth": _plain(asdict(self.growth)),
            "rejected": [{"index": verdict.index, "reason": verdict.reason} for verdict in self.rejected],
            "rejected_counts": dict(self.rejected_counts),
            "status": asdict(self.status),
            "history": [{"index": index, **asdict(status)} for index, status in self.history],
            "measures": _plain(self.measures),
            "warnings": list(self.warnings),
        }


def build_overview(result: Result) -> Overview:
    """Spectra are in units of the tallest point of the screened average, or else of the newest transient."""
    display, averages = choose_display(result), result.averages.get(result.condition)
    fids = {name: getattr(averages, name) for name in ("screened", "plain", "arsos") if averages}
    if result.combined:
        fids["newest"] = result.aligned([max(result.combined)])[0]
    stack = np.array(list(fids.values()), complex).reshape(-1, result.header.points)
    ppm, spectra = display.spectra(stack, _MOST_POINTS)
    unit = float(np.abs(spectra[:1]).max(initial=0)) or 1.0
    rejected = [verdict for verdict in result.verdicts if not verdict.accepted]
    traced, summary = _thin(result.verdicts), result.summary()
    assessed = result if isinstance(result, AssessedResult) else None
    history = assessed.history if assessed else ()
    status = (assessed.assessment if assessed else Assessment()).status("No fault is seen")
    return Overview(
        ppm=ppm,
        spectra=dict(zip(fids, spectra / unit, strict=True)),
        differences=_differences(result, unit),
        parts=_parts(result, display, unit),
        series=result.series,
        steps=_steps(result, display, unit),
        averaged=len(result.verdicts) <= max(len(result.averages), 1),
        scheme=": ".join(
            str(part) for part in (result.layout.scheme, result.series and result.series.fit) if part
        ),
        heat_maps=_heat_maps(result, display, unit),
        traces={name: tuple(getattr(verdict, name) for verdict in traced) for name in _TRACES},
        growth=measure_growth(result),
        rejected=tuple(rejected[-_MOST_LISTED:]),
        rejected_counts=dict(Counter(str(verdict.reason) for verdict in rejected)),
        status=status,
        history=tuple(history[-_MOST_LISTED:]),
        measures={name: summary[name] for name in _MEASURES},
        warnings=tuple(sentences(result.findings)),
    )


def _differences(result: Result, unit: float) -> dict[str, tuple[FloatArray, FloatArray]]:
    fids = combine(result.layout, {name: average.screened for name, average in result.averages.items()})
    if not fids or result.layout.scheme.kind == "series":
        return {}
    # Metabolite cycling is measured on water, but its difference holds the metabolites.
    display = choose_display(result, metabolites=result.condition == UP)
    ppm, spectra = display.spectra(np.array(list(fids.values())), _MOST_POINTS)
    return {
        name: (ppm, spectrum / unit) for name, spectrum in zip(fids, spectra, strict=True) if name != "sum"
    }


def _parts(result: Result, display: Display, unit: float) -> tuple[tuple[Part, FloatArray], ...]:
    if not result.parts:
        return ()
    fids = np.array([part.fid for part in result.parts])  # phased and referenced already
    spectra = replace(display, correction=None).spectra(fids, _MOST_POINTS)[1]
    return tuple(zip(result.parts, spectra / unit, strict=True))


def _steps(result: Result, display: Display, unit: float) -> dict[str, FloatArray]:
    if result.layout.scheme.kind != "series" or not result.averages:
        return {}
    names = [name for name in result.layout.steps if name in result.averages]
    names = names[:: -(-len(names) // _MOST_STEPS)]
    fids = np.array([result.averages[name].screened for name in names])
    return dict(zip(map(str, names), display.spectra(fids, _MOST_POINTS)[1] / unit, strict=True))


def _curve_fields(series: Series) -> dict[str, Any]:
    return {
        "axis": series.axis,
        "x": list(range(len(series.names))) if series.x is None else series.x.tolist(),
        "sizes": series.amplitudes.tolist(),
        "errors": series.errors.tolist(),
        "fit": series.fit and str(series.fit),
        "curve": series.curve and [values.tolist() for values in series.curve],
    }


def _heat_maps(result: Result, display: Display, unit: float) -> HeatMaps | None:
    if not result.combined:
        return None
    count = len(result.verdicts)
    step = math.ceil(count / _MOST_ROWS)
    groups = [
        [index for index in range(start, start + step) if index in result.combined]
        for start in range(0, count, step)
    ]
    before = [np.mean([result.combined[index] for index in group], axis=0) for group in groups if group]
    after = [result.aligned(group).mean(axis=0) for group in groups if group]
    ppm, spectra = display.spectra(np.stack(before + after), _MOST_COLUMNS, rough=True)
    maps = np.full((2, len(groups), ppm.size), np.nan)
    maps[:, [bool(group) for group in groups]] = spectra.reshape(2, -1, ppm.size) / unit
    return HeatMaps(ppm, step, maps[0], maps[1])


def _thin(verdicts: Sequence[Verdict]) -> list[Verdict]:
    step = math.ceil(len(verdicts) / _MOST_TRACED) or 1
    return [
        min(reversed(verdicts[start : start + step]), key=lambda verdict: verdict.accepted)
        for start in range(0, len(verdicts), step)
    ]


def _rounded(values: FloatArray, decimals: int) -> list[Any]:
    plain = np.round(values.astype(float), decimals).astype(object)
    plain[~np.isfinite(values)] = None
    return list(plain.tolist())


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.5g}") if math.isfinite(value) else None
    return value
