"""One line of known shift, to write into generated files and find again."""

import numpy as np

F0_MHZ, WIDTH_HZ, POINTS = 127.7, 2000.0, 256


def line(ppm=2.01, receiver_ppm=4.65):
    time_s = np.arange(POINTS) / WIDTH_HZ
    return np.exp((2j * np.pi * (receiver_ppm - ppm) * F0_MHZ - 20) * time_s)


def interleaved(fids, dtype):
    words = np.stack([fids.real, fids.imag], axis=-1).reshape(*fids.shape[:-1], -1)
    return (words.round() if np.dtype(dtype).kind == "i" else words).astype(dtype)


def stack(scan, kind="signal"):
    return np.array([transient.samples for transient in scan.of_kind(kind)])


def peak_ppm(scan, kind="signal", within=(-np.inf, np.inf)):
    header = scan.header
    spectrum = abs(np.fft.fft(stack(scan, kind)[:, 0].mean(axis=0), 16384))
    ppm = header.receiver_ppm - np.fft.fftfreq(16384, header.dwell_s) / header.f0_mhz
    return ppm[(spectrum * (ppm > within[0]) * (ppm < within[1])).argmax()]
