"""Every map of a grid, by the name of its file."""

from dataclasses import dataclass

import numpy as np

from mrsistream.fit.result import DETECTED_SDS, Fit
from mrsistream.fit.water import water_amplitude
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.box import Box, selected_box
from mrsistream.mrsi.fitting.grid import GridFit
from mrsistream.mrsi.measures import LEAST_SNR, Measures, faults
from mrsistream.mrsi.prepare import Prepared
from mrsistream.mrsi.profile import Profiles, corrected

RATIOS = (("tNAA", "tCr"), ("tCho", "tCr"), ("tCho", "tNAA"))
_OUTSIDE, _ON_THE_EDGE = "Outside the selected box", "On the edge of the selected box"
_OUTSIDE_PROFILE = "Outside the selection profile"
_PROTONS = {"tNAA": 3, "tCr": 3, "tCho": 9}


@dataclass(frozen=True, eq=False)
class Maps:
    header: ScanHeader
    values: dict[str, FloatArray]
    """(x, y, z), with NaN where there is no value."""
    signal: BoolArray
    faults: dict[str, BoolArray]
    """The voxels with signal that break each rule."""
    mean: Fit
    fids: ComplexArray
    """(x, y, z, points), as they were fitted."""
    box: Box | None
    """None where a phantom's profile takes its place."""

    @property
    def images(self) -> dict[str, FloatArray | BoolArray]:
        return {**self.values, "signal": self.signal, "good": self.good}

    @property
    def good(self) -> BoolArray:
        return np.asarray(self.signal & ~np.any(list(self.faults.values()), axis=0))

    @property
    def usable(self) -> BoolArray:
        """The voxels with signal that a flawless scan would leave good."""
        lost = [at for why, at in self.faults.items() if why in (_OUTSIDE, _ON_THE_EDGE, _OUTSIDE_PROFILE)]
        return np.asarray(self.signal & ~np.any(lost, axis=0))

    def median(self, name: str) -> float | None:
        """Over the good voxels."""
        values = self.values[name][self.good & np.isfinite(self.values[name])]
        return float(np.median(values)) if values.size else None


def assemble(
    prepared: Prepared,
    measures: Measures,
    fit: GridFit,
    quality: FloatArray,
    familiar: BoolArray,
    profiles: Profiles | None = None,
    spread: float = 1.0,
) -> Maps:
    """`quality` masks a voxel only where the classifier is `familiar` with such spectra.

    `spread` is a voxel's true width, in voxels.
    """
    image, signal = prepared.image, prepared.mask
    broken = faults(
        measures, np.where(familiar, quality, np.nan), np.isfinite(fit.fit_quality), image.header.f0_mhz
    )
    values: dict[str, FloatArray] = {}
    box = None
    if profiles:
        fit = corrected(fit, profiles)
        broken[_OUTSIDE_PROFILE] = np.isfinite(fit.fit_quality) & np.any(
            [np.isnan(fit.amplitudes[name]) for name in profiles if name in fit.amplitudes], axis=0
        )
        values |= {f"{name}_profile": profile for name, (profile, _) in profiles.items()}
    else:
        box = selected_box(image.header, _singlets(fit, measures), spread)
        broken |= {_OUTSIDE: ~box.inside, _ON_THE_EDGE: box.inside & ~box.inner}
    for name, amplitudes in fit.amplitudes.items():
        values |= {name: amplitudes, f"{name}_crlb": fit.crlb[name]}
    for above, below in RATIOS:
        if above in fit.amplitudes and below in fit.amplitudes:
            detected = fit.amplitudes[below] > DETECTED_SDS * fit.crlb[below]
            values[f"{above}_over_{below}"] = values[above] / np.where(detected, values[below], np.nan)
    if image.reference is not None:
        sizes = [water_amplitude(fid, image.header) for fid in image.reference.reshape(signal.size, -1)]
        values["water"] = np.reshape(sizes, signal.shape)
    values |= {
        "snr": measures.snr,
        "linewidth": measures.linewidth_hz,
        "b0": np.where(signal, prepared.b0_hz, np.nan),
        "quality": quality,
        "fit_quality": fit.fit_quality,
    }
    broken = {why: at & signal for why, at in broken.items()}
    return Maps(image.header, values, signal, broken, fit.mean, image.fids[..., 0, :], box)


def _singlets(fit: GridFit, measures: Measures) -> FloatArray:
    """Their summed area, in which a tumour's choline makes up for its NAA. What fat mimics is left out."""
    areas = [protons * fit.amplitudes[name] for name, protons in _PROTONS.items() if name in fit.amplitudes]
    sizes = np.sum(areas, axis=0) if areas else measures.snr
    return np.where((measures.snr >= LEAST_SNR) & (sizes > 0), sizes, 0)
