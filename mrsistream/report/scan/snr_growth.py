"""How the SNR has grown with the number of accepted transients, and how long a target will take."""

import math
from dataclasses import dataclass

import numpy as np

from mrsistream.averaging.results import Result
from mrsistream.dsp.lines import line_filters
from mrsistream.dsp.noise import acquired_points, measure_noise
from mrsistream.dsp.offsets import remove_offsets

_MOST_COUNTS, _SINGLES = 16, 4


@dataclass(frozen=True)
class Growth:
    accepted: tuple[int, ...] = ()
    """Counts of accepted transients of the measured condition. Empty while there is no SNR."""
    snr: tuple[float, ...] = ()
    ideal: tuple[float, ...] = ()
    """One transient's SNR times the square root of the count."""
    seconds_per_accepted: float | None = None
    """Scan time, with that of rejected transients and of other edit conditions."""

    def time_left_s(self, target_snr: float) -> float | None:
        """If the SNR grows as the square root from here on. None without an SNR, or a TR or measured pace."""
        if not self.snr or self.seconds_per_accepted is None:
            return None
        missing = math.ceil(self.accepted[-1] * ((target_snr / self.snr[-1]) ** 2 - 1))
        return max(missing, 0) * self.seconds_per_accepted


def measure_growth(result: Result) -> Growth:
    header, peak = result.header, result.finished and result.finished.peak
    if not peak or not peak.snr:
        return Growth()
    aligned = result.averages[result.condition].aligned
    aligned = aligned[:, : acquired_points(aligned)]
    counts = np.unique(np.linspace(1, len(aligned) ** 0.5, _MOST_COUNTS) ** 2 // 1).astype(int)
    counts = np.append(counts[counts < len(aligned)], len(aligned))
    means = np.add.reduceat(aligned, [0, *counts[:-1]], dtype=complex).cumsum(axis=0) / counts[:, None]

    # The line's height in each partial mean, by a filter that is blind to the baseline.
    width_hz = max(peak.linewidth_hz or 0, 1 / (aligned.shape[1] * header.dwell_s))
    at_zero = remove_offsets(means, header.dwell_s, (peak.observed_ppm - header.receiver_ppm) * header.f0_mhz)
    heights = np.abs(at_zero @ line_filters(aligned.shape[1], header.dwell_s, np.array([width_hz]))[0])
    noise = np.array([measure_noise(mean, header).sd for mean in means])
    single = np.mean([measure_noise(fid.astype(complex), header).sd for fid in aligned[:_SINGLES]])
    if not (noise.all() and heights[-1] and single):
        return Growth()
    snr = peak.snr * (heights / heights[-1]) * (noise[-1] / noise)
    ideal = peak.snr * noise[-1] / single * np.sqrt(counts)
    pace_s = _pace_s(result)
    return Growth(
        tuple(counts.tolist()),
        tuple(snr.tolist()),
        tuple(ideal.tolist()),
        pace_s and pace_s * len(result.verdicts) / len(aligned),
    )


def _pace_s(result: Result) -> float | None:
    """From the transients' own times, which hold for gated scans too; or else the TR."""
    timed = [(verdict.index, verdict.time_s) for verdict in result.verdicts if verdict.time_s is not None]
    if timed and timed[-1][1] > timed[0][1]:
        return (timed[-1][1] - timed[0][1]) / (timed[-1][0] - timed[0][0])
    tr_ms = result.header.tr_ms
    return tr_ms / 1000 if tr_ms and tr_ms > 0 else None
