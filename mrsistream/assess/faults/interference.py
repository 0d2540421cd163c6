"""Tones: lines that are as strong at the end of the readout as near its start, or that a noise scan holds."""

import numpy as np
import scipy.fft

from mrsistream.assess.faults.sighting import Sighting, largest, sized
from mrsistream.assess.faults.view import View, crests
from mrsistream.dsp.cells import median_of_rows, power
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.scan import ScanHeader

_NARROWEST_HZ = 0.2  # acetate on a very good shim is 0.35 Hz wide
_NARROWEST_SHARE = 0.15  # of the singlets' width
_SDS, _DECAY_SDS = 10.0, 2.0
_NOISE_POWERS = 30.0  # of a tone in a single readout
_WATCH, _STOP = 0.05, 0.5
_ELSEWHERE = 0.05  # the weight of a tone that is clear of the metabolites
_CANDIDATES = 4
_BESIDE = np.r_[-16:-4, 5:17]  # bins
_ALONE = 10.0
_UNSTEADY = 0.3  # of a tone's power
_MOST_POINTS = 512
_LOUD = 0.2  # of the noise's energy
_ADVICE = "Close the door of the magnet room, and switch off equipment in it. If it stays, call service."


def quarter_powers(fid: ComplexArray) -> FloatArray:
    """(4, bins): the power spectrum of each quarter of the FID, in which a tone of amplitude 1 has 1."""
    length = fid.size // 4
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    quarters = fid[: 4 * length].reshape(4, length) * (window / window.sum()).astype(np.float32)
    return power(scipy.fft.fft(quarters, scipy.fft.next_fast_len(2 * length)))


def find_interference(
    view: View, powers: FloatArray, count: int, linewidth_hz: float | None, in_noise_scan: list[float]
) -> Sighting | None:
    """`powers` is the mean `quarter_powers` of `count` transients: a tone has a new phase in each.

    `in_noise_scan` holds the frequencies, in Hz, of the tones in a readout without excitation.
    """
    header, bins = view.header, powers.shape[1]
    powers = powers / view.scale**2
    quarter_s = view.fid.size // 4 * header.dwell_s
    noise = max(float(median_of_rows(powers[3])) / (1 - 0.31 / count), 1e-10 * float(powers.max()), 1e-30)
    late = powers[1:].min(axis=0)
    limit = noise * _SDS / count**0.5
    frequency_hz = np.fft.fftfreq(bins, header.dwell_s)
    # A receiver's offset lies at zero frequency, and water may do anything.
    sought = crests(late) & (late - noise > limit) & (np.abs(frequency_hz) > 2 / quarter_s)
    if header.nucleus == "1H":
        sought &= np.abs(view.ppm(bins) - 4.7) > 0.35
    at = np.flatnonzero(sought)
    if not at.size:
        return None

    signal = np.maximum(powers[:, at] - noise, 1e-3 * noise)
    error = np.sqrt((2 * noise * signal + noise**2) / count) / signal  # of each power's logarithm
    fall, fall_error = np.log(signal[1] / signal[2:]), np.hypot(error[1], error[2:])
    narrowest_hz = max(_NARROWEST_HZ, _NARROWEST_SHARE * (linewidth_hz or 0) * view.metabolites)
    least_fall = min(4 * np.pi * narrowest_hz * quarter_s, 3.0)  # of a line, from the second to the last
    steady = (np.abs(fall) < min(least_fall / 2, _UNSTEADY) + _DECAY_SDS * fall_error).all(axis=0)
    steady &= fall[1] + _DECAY_SDS * fall_error[1] < least_fall
    steady &= signal[0] > signal[1] / 4  # or it is an echo
    # Water from outside the voxel can linger too, but over a band of frequencies.
    beside = powers[2:].mean(axis=0).take(at + _BESIDE[:, None], mode="wrap")
    steady &= signal[2:].min(axis=0) > _ALONE * (median_of_rows(beside) - noise)
    for known_hz in in_noise_scan:
        steady |= np.abs(frequency_hz[at] - known_hz) < 2 / quarter_s
    heights = np.sqrt(signal[1:].min(axis=0) / count) * view.fid.size / view.line_height
    heights *= steady * np.where(view.matters(bins)[at], 1, _ELSEWHERE)
    return largest(
        *(
            Sighting(
                "interference",
                *sized(float(heights[one]), _WATCH, _STOP, float((late[at[one]] - noise) / limit)),
                f"A steady tone from outside puts a false line at {view.ppm(bins)[at[one]]:.1f} ppm.",
                _ADVICE,
            )
            for one in np.argsort(-heights)[:_CANDIDATES]
            if heights[one]
        )
    )


def find_known_tone(samples: ComplexArray, tones_hz: list[float], header: ScanHeader) -> Sighting | None:
    """A noise scan's tone in the coils of a transient. Their combination may null it, at a cost in SNR."""
    if not tones_hz:
        return None
    late = samples[:, samples.shape[1] // 2 :][:, :_MOST_POINTS]
    spectrum = _summed_power(late)
    frequency_hz, noise = np.fft.fftfreq(spectrum.size, header.dwell_s), float(np.median(spectrum))
    reach_hz = 3 / (spectrum.size * header.dwell_s)
    energy, tone_hz = max(
        (float((spectrum[np.abs(frequency_hz - hz) < reach_hz] - noise).sum()), hz) for hz in tones_hz
    )
    if noise <= 0 or energy < _NOISE_POWERS * noise:
        return None
    ppm = header.receiver_ppm - tone_hz / header.f0_mhz
    message = f"A steady tone from outside, at {ppm:.1f} ppm, is in the noise scan and in the signal."
    return Sighting("interference", energy / (noise * spectrum.size) / _LOUD, 0.0, message, _ADVICE)


def tones_in_noise(samples: ComplexArray, dwell_s: float) -> list[float]:
    """The frequencies in Hz of the strongest lines in a noise scan, (coils, points)."""
    spectrum = _summed_power(samples)
    loud = spectrum > _NOISE_POWERS * np.median(spectrum)
    loud[[-1, 0, 1]] = False  # a receiver's offset
    at = np.flatnonzero(crests(spectrum) & loud)
    strongest = at[np.argsort(-spectrum[at])[:_CANDIDATES]]
    return [float(hz) for hz in np.fft.fftfreq(spectrum.size, dwell_s)[strongest]]


def _summed_power(samples: ComplexArray) -> FloatArray:
    summed: FloatArray = power(scipy.fft.fft(samples * np.hanning(samples.shape[1]))).sum(axis=0)
    return summed
