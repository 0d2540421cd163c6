"""The axes of time and of ppm, and the spectrum, in the sign convention of NIfTI-MRS."""

from typing import TYPE_CHECKING, Protocol

import numpy as np

from mrsistream.model.arrays import ComplexArray, FloatArray


class Sampling(Protocol):
    @property
    def points(self) -> int: ...
    @property
    def dwell_s(self) -> float: ...
    @property
    def f0_mhz(self) -> float: ...
    @property
    def receiver_ppm(self) -> float: ...


def time_axis_s(points: int, dwell_s: float) -> FloatArray:
    return np.arange(points) * dwell_s


def ppm_axis(header: Sampling, points: int | None = None) -> FloatArray:
    """The shift of each bin of `to_spectrum`: falling, so that it reads as spectra are drawn."""
    frequency_hz = np.fft.fftshift(np.fft.fftfreq(points or header.points, header.dwell_s))
    return header.receiver_ppm - frequency_hz / header.f0_mhz


def to_spectrum(fid: ComplexArray, points: int | None = None) -> ComplexArray:
    """The unnormalised spectrum, zero-filled to `points`.

    The first sample is halved, as the trapezoid rule asks: otherwise the baseline is offset.
    """
    import scipy.fft  # slow to import, and a sender does without

    spectrum = scipy.fft.fft(fid, points) - fid[..., :1] / 2
    return np.fft.fftshift(spectrum, axes=-1)


class Sampled:
    """Gives whatever has a `header` the axes of its FIDs and spectra."""

    if TYPE_CHECKING:

        @property
        def header(self) -> Sampling: ...

    @property
    def time_s(self) -> FloatArray:
        """The time of each sample."""
        return time_axis_s(self.header.points, self.header.dwell_s)

    @property
    def ppm(self) -> FloatArray:
        """The shift of each point of a spectrum, falling."""
        return ppm_axis(self.header)
