"""Tell a line from its baseline, its neighbours and the noise, and continue it past the acquisition."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from mrsistream.dsp import voigt
from mrsistream.dsp.lines import Line
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import to_spectrum
from mrsistream.model.scan import ScanHeader

LEAST_WIDTH_BINS = 0.1
"""A narrower line hardly decays while it is acquired."""
_WINDOW_WIDTHS = 6
_BINS_PER_WIDTH = 4
_PRECISION = 0.002
"""Misfits under this fraction of the height count as noise."""
_DISTORTED = (0.02, 0.06)
"""The departure from any shape that a spread of fields can give, over which water counts as distorted."""
_SPLIT_PPM, _TWIN_HEIGHTS = 0.1, (0.25, 0.4)
"""A line this near turns from a neighbour into a twin over these relative heights."""
_APART = (1.0, 2.0)
"""In linewidths: the distances over which a shoulder turns into a neighbour."""
_FOOT_PPM, _MACROMOLECULE_PPM, _LIPID_PPM = 0.08, 0.18, 0.35
"""Widths: the most of a line's own foot, and the least of a hump in phase with it and at any phase."""

_Twins = list[tuple[float, float]]
"""The centre of each, in bins, and how far it belongs to the line."""


@dataclass(frozen=True, eq=False)
class Isolated:
    """Unphased spectra on a fine grid around the line, in units of its rough height."""

    offset_hz: FloatArray
    spectrum: ComplexArray
    baseline: ComplexArray
    acquired: ComplexArray
    """The line alone."""
    whole: ComplexArray
    """The line as it would be with no end to the acquisition."""
    phase_rad: float
    start_phase_rad: float
    """That of the FID's first points."""


def isolate(
    fid: ComplexArray,
    header: ScanHeader,
    line: Line,
    noise_sd: float,
    others: Sequence[Line],
    alone: bool,
    multiplet: bool,
) -> Isolated | None:
    """The line is a Voigt, plus its own departures from that shape as far as they are more than noise."""
    # Later samples hold only noise, and leaving them out keeps the window to a few dozen bins.
    points = int(np.clip(_BINS_PER_WIDTH / (line.width_hz * header.dwell_s), 16, len(fid)))
    bin_hz = 1 / (points * header.dwell_s)
    bins_per_ppm = header.f0_mhz / bin_hz if header.nucleus == "1H" else 0.0
    width = line.width_hz / bin_hz
    twins = [
        (
            (line.ppm - other.ppm) * bins_per_ppm,
            float(np.interp(other.height / line.height, _TWIN_HEIGHTS, (0, 1))),
        )
        for other in (() if multiplet else others)
        if abs(other.ppm - line.ppm) <= _SPLIT_PPM
        and other.height > _TWIN_HEIGHTS[0] * line.height
        and other != line
        and other.width_hz < 2 * line.width_hz
    ]
    extent = max((abs(centre) for centre, _ in twins), default=0.0)
    half = int(min(max(_WINDOW_WIDTHS * width, 12, min(extent + 4 * width, 60)), (points - 1) // 2))
    centred = (
        remove_offsets(fid, header.dwell_s, (line.ppm - header.receiver_ppm) * header.f0_mhz) / line.height
    )
    near = to_spectrum(centred[:points])[points // 2 - half : points // 2 + half + 1]
    window = voigt.Window(near, width)
    sd = noise_sd / line.height * np.sqrt(points / len(fid))
    shoulders, bends = _own_banks(max(width, 1), half, _FOOT_PPM * bins_per_ppm, twins, alone)
    foreign = (
        []
        if alone
        else _foreign_banks(max(width, 1), half, bins_per_ppm, twins, float(np.median(np.abs(near))))
    )
    fit = window.fit([shoulders, bends, *foreign], float(np.hypot(sd, _PRECISION)))
    if fit.voigt[voigt.AMPLITUDE] <= 0:
        return None

    fineness = int(np.clip(50 / max(min(width, voigt.voigt_width(fit.voigt)), LEAST_WIDTH_BINS), 16, 400))
    steps = len(window.time)
    time = np.arange(steps + 1) / steps
    shoulder, bend = np.array(fit.heights[:2]) @ shoulders.fids(time)
    straight, turn = voigt.voigt_fid(fit.voigt, time) + shoulder, np.exp(1j * fit.voigt[voigt.PHASE])
    bent = (straight + bend) * turn
    later = _continued(fit, shoulders, np.arange(steps + 1, steps * fineness // 2) / steps) * turn
    shown = np.arange(-half * fineness, half * fineness + 1)
    model = np.append(bent, later)
    end = min(round(steps * len(fid) / points), len(model) - 1) if alone else steps
    whole, acquired = (
        to_spectrum(samples / steps, steps * fineness)[shown + steps * fineness // 2]
        for samples in (model, np.append(model[:end], model[end] / 2))
    )
    # Water is strong enough for a faint, lasting part of its FID to count.
    spectrum = _zoom(centred if alone else centred[:points], shown / (fineness * points))
    # Eddy currents turn the phase during the FID: take its mean, weighted by the signal.
    phase = np.angle(np.vdot(straight, bent))
    if alone:
        baseline = np.zeros_like(spectrum)
        # With no baseline to allow for, what the fit misses beyond the noise is the line's too.
        missed = spectrum - acquired
        missed *= max(0.0, 1 - 4 * sd**2 / max(np.mean(np.abs(missed) ** 2), 1e-30))
        whole, acquired = whole + missed, acquired + missed
        # When no spread of fields gives water's shape, it is phased at its summit, as is usual.
        summit = acquired[np.abs(acquired).argmax()]
        distortion = np.linalg.norm(bend) / np.linalg.norm(bent) + np.abs(missed).max() / abs(summit)
        phase += np.interp(distortion, _DISTORTED, (0, 1)) * np.angle(summit * np.exp(-1j * phase))
    else:
        baseline = np.interp(shown, shown[::fineness], near - fit.residual - acquired[::fineness])
    start = float(np.angle(centred[:4].sum()))
    return Isolated(shown / fineness * bin_hz, spectrum, baseline, acquired, whole, float(phase), start)


def _own_banks(
    width: float, half: int, foot: float, twins: _Twins, alone: bool
) -> tuple[voigt.Bank, voigt.Bank]:
    """The line's shoulders and foot, and the same in quadrature: a phase that eddy currents have bent."""
    centres = _grid(1.2 * half, max(width / 5, 0.7))
    share = np.ones_like(centres) if alone else _share(centres, width, twins)
    centres, share = centres[share > 0], share[share > 0]
    feet = np.geomspace(1.5 * width, max(1.5 * width, foot), 3)
    rows = [(at, width / 2, part) for at, part in zip(centres, share, strict=True)]
    # The broader a foot, the likelier that it is a macromolecule.
    rows += [(0, broad, np.interp(broad, (foot / 2, foot), (1, 0.3))) for broad in feet]
    rows += [(at, broad * width, 10 * part) for at, part in twins for broad in (1, 1.5)]  # known to be tall
    parts = np.array(rows).T
    doubt = float(np.interp(width, (1, 1.5), (2.5, 1)))  # a line of one bin shows little of its shape
    return (
        voigt.Bank(
            parts[0], parts[1], parts[2], (1,), reach=width / 5, first_sd=0.1, upright=True, doubt=2 * doubt
        ),
        voigt.Bank(parts[0], parts[1], parts[2], (1j,), reach=2 * width, first_sd=0.01, doubt=doubt),
    )


def _foreign_banks(
    width: float, half: int, bins_per_ppm: float, twins: _Twins, level: float
) -> list[voigt.Bank]:
    """Neighbouring lines, macromolecules, and lipid or the water's tail. Only humps reach under the line.

    `level` is the window's median magnitude, which shows how much lipid to expect.
    """
    centres = _grid(1.2 * half, max(width / 3, 0.7))
    share = 1 - _share(centres, width, twins)
    centres, share = centres[share > 0], share[share > 0]

    def humps(hump: float, turns: tuple[complex, ...], first_sd: float) -> voigt.Bank:
        hump = min(hump, 2 * half)
        at = _grid(min(half + hump, 2.5 * half), hump / 3)  # the time grid aliases at three half-windows
        return voigt.Bank(
            at, np.full_like(at, hump), np.ones_like(at), turns, hump, first_sd, upright=turns == (1,)
        )

    return [
        voigt.Bank(centres, np.full_like(centres, 0.7 * width), share, (1, 1j), reach=width, first_sd=0.03),
        humps(max(3.5 * width, _MACROMOLECULE_PPM * bins_per_ppm), (1,), first_sd=0.03),
        humps(max(5 * width, _LIPID_PPM * bins_per_ppm), (1, 1j), first_sd=0.3 * level),
    ]


def _share(centres: FloatArray, width: float, twins: _Twins) -> FloatArray:
    """How far what lies at each centre belongs to the line, from 0 to 1."""
    shares = [
        share * np.interp(np.abs(centres - at) / width, _APART, (1, 0)) for at, share in [(0, 1), *twins]
    ]
    return np.asarray(np.max(shares, axis=0))


def _grid(reach: float, step: float) -> FloatArray:
    count = int(reach / step)
    return np.arange(-count, count + 1) * step


def _continued(fit: voigt.Fit, own: voigt.Bank, time: FloatArray) -> ComplexArray:
    """The unphased line after the data end. All parts decay as the Voigt, or one could grow into a spike."""
    ends = (fit.heights[0] + fit.heights[1]) * own.fids(np.ones(1))[:, 0]
    decay = np.abs(voigt.voigt_fid(fit.voigt, np.append(1, time)))
    lasting = decay[1:] > 1e-5 * fit.voigt[voigt.AMPLITUDE]
    fid = voigt.voigt_fid(fit.voigt, time)
    turning = np.exp(2j * np.pi * np.outer(own.centres, time[lasting] - 1))
    fid[lasting] += ends @ turning * decay[1:][lasting] / decay[0]
    return fid


def _zoom(fid: ComplexArray, cycles_per_sample: FloatArray) -> ComplexArray:
    """`to_spectrum` at evenly spaced frequencies (Bluestein). SciPy's is in the slow-loading scipy.signal."""
    count, step = len(cycles_per_sample), cycles_per_sample[1] - cycles_per_sample[0]
    index = np.arange(max(len(fid), count))
    chirp = np.exp(-1j * np.pi * step * index**2)
    size = scipy.fft.next_fast_len(len(fid) + count)
    started = fid * np.exp(-2j * np.pi * cycles_per_sample[0] * index[: len(fid)]) * chirp[: len(fid)]
    kernel = np.concatenate([chirp[len(fid) - 1 : 0 : -1], chirp[:count]]).conj()
    spread = scipy.fft.ifft(scipy.fft.fft(started, size) * scipy.fft.fft(kernel, size))
    return np.asarray(spread[len(fid) - 1 : len(fid) - 1 + count] * chirp[:count] - fid[0] / 2)
