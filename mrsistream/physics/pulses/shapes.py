"""RF waveforms from their formulas, sampled at interval midpoints. Their scale is left to the calibration."""

from dataclasses import dataclass

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray

_FINE = 16  # even, so that the grid on which sweeps are integrated holds the midpoints


@dataclass(frozen=True, eq=False)
class Waveform:
    rf: ComplexArray
    gradient: FloatArray | None = None


def hard(samples: int) -> Waveform:
    return Waveform(np.ones(samples, complex))


def gaussian(samples: int, time_bandwidth: float) -> Waveform:
    """Its spectrum is time_bandwidth / duration wide at half height."""
    u = _midpoints(samples) - 0.5
    return Waveform(np.exp(-((np.pi * time_bandwidth * u) ** 2) / (4 * np.log(2))) + 0j)


def sinc(samples: int, time_bandwidth: float, window_alpha: float, centre_fraction: float) -> Waveform:
    """Each side has its own raised-cosine window, which reaches to that side's edge."""
    u = _midpoints(samples) - centre_fraction
    reach = np.where(u < 0, centre_fraction, 1 - centre_fraction)
    window = 1 - window_alpha + window_alpha * np.cos(np.pi * u / reach)
    return Waveform(np.sinc(time_bandwidth * u) * window + 0j)


def refocusing(samples: int, time_bandwidth: float) -> Waveform:
    """A linear-phase Shinnar-Le Roux 180 degree pulse (Pauly et al., IEEE Trans Med Imaging 1991;10:53).

    The refocused fraction is |B|^2, so B, a least-squares low-pass filter, must be flat in the slab but may
    ripple outside it.
    """
    transition, passband_weight = 0.95, 20.0  # half width, in cycles over the pulse
    edge = time_bandwidth / 2 + 0.2 * transition  # |B|^2 is at a half where B is still at 0.71
    frequency = np.linspace(0, samples / 2, 4 * samples + 1)
    inside = frequency <= edge - transition
    weight = passband_weight * inside + (frequency >= edge + transition)
    basis = np.cos(2 * np.pi * np.outer(frequency, _midpoints(samples)[: (samples + 1) // 2] - 0.5))
    weighted = basis.T * weight**2
    half = np.linalg.solve(weighted @ basis, weighted @ inside)
    b = np.pad(half, (0, samples // 2))
    return Waveform(_inverse_slr(b + b[::-1]) + 0j)


def _inverse_slr(b: FloatArray) -> FloatArray:
    """The turn of each sample for a filter `b`, scaled to a full inversion, with the least RF energy."""
    size = 32 * b.size
    response = np.abs(np.fft.rfft(b, size))
    scale = (1 - 1e-4) / response.max()  # short of 1, where log|A| has a pole
    # The minimum-phase A, by folding the cepstrum of |A| = sqrt(1 - |B|^2).
    cepstrum = np.fft.irfft(0.5 * np.log1p(-((scale * response) ** 2)))
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    a, b = np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[: b.size], scale * b
    turns = np.empty(b.size)
    for sample in reversed(range(turns.size)):
        turns[sample] = np.arctan2(b[0], a[0])
        cos, sin = np.cos(turns[sample]), np.sin(turns[sample])
        a, b = (cos * a + sin * b)[:-1], (cos * b - sin * a)[1:]
    return turns + turns[::-1]


def hyperbolic_secant(samples: int, time_bandwidth: float, order: float, beta: float) -> Waveform:
    """HSn: the amplitude is sech(beta |tau|^order) for tau from -1 to 1."""
    tau = np.linspace(-1, 1, _FINE * samples + 1)
    return Waveform(
        _full_passage(1 / np.cosh(beta * np.abs(tau) ** order), np.ones_like(tau), time_bandwidth)
    )


def goia(
    samples: int, time_bandwidth: float, order: float, gradient_order: float, gradient_dip: float
) -> Waveform:
    """GOIA-W(order, gradient_order): WURST shapes for the amplitude and for the dip in the gradient."""
    ramp = np.abs(np.sin(np.pi / 2 * np.linspace(-1, 1, _FINE * samples + 1)))
    gradient = 1 - gradient_dip + gradient_dip * ramp**gradient_order
    return Waveform(_full_passage(1 - ramp**order, gradient, time_bandwidth), _coarse(gradient))


def half_passage(samples: int, time_bandwidth: float) -> Waveform:
    """sin/cos: the amplitude rises as the frequency comes in from time_bandwidth / duration away."""
    angle = np.pi / 2 * _midpoints(samples)
    return Waveform(np.sin(angle) * np.exp(4j * time_bandwidth * (1 - np.sin(angle))))


def _full_passage(amplitude: FloatArray, gradient: FloatArray, time_bandwidth: float) -> ComplexArray:
    """Every position is passed equally adiabatically if the resonant one moves at amplitude^2 / gradient."""
    position = _integral(amplitude**2 / gradient)
    cycles = _integral(time_bandwidth * gradient * (position / position[-1] - 0.5))
    rf: ComplexArray = _coarse(amplitude) * np.exp(2j * np.pi * _coarse(cycles - cycles[cycles.size // 2]))
    return rf


def _midpoints(samples: int) -> FloatArray:
    return (np.arange(samples) + 0.5) / samples


def _coarse(fine: FloatArray) -> FloatArray:
    return fine[_FINE // 2 :: _FINE]


def _integral(values: FloatArray) -> FloatArray:
    """The running integral over a time from 0 to 1."""
    sums: FloatArray = np.concatenate([[0], np.cumsum(values[1:] + values[:-1])])
    return sums / (2 * (values.size - 1))
