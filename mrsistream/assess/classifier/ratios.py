"""What the trees are given: the 47 features, the field, and ratios among them.

A tree compares one number with a threshold, so it cannot divide. At one field and one level of SNR, as in
the paper, it need not. Across scanners, a linewidth in ppm or a height beside the singlets is a ratio.
"""

import numpy as np

from mrsistream.assess.classifier.features import NAMES
from mrsistream.model.arrays import FloatArray

_FLOOR = 3.0  # noise SDs, added so that a ratio of two windows of noise stays near 1


def _columns(features: FloatArray, f0_mhz: FloatArray) -> dict[str, FloatArray]:
    own = dict(zip(NAMES, features.astype(float).T + 1e-9, strict=True))
    bands = [name.removeprefix("peak SNR ") for name in NAMES if name.startswith("peak SNR")]
    times = [name.removeprefix("relative change ") for name in NAMES if name.startswith("relative change")]
    singlet = np.max([own[f"peak SNR {band}"] for band in bands[2:6]], axis=0)
    windows = np.array([own[f"mean SNR {time}"] for time in times])
    falls = np.array([own[f"relative change {time}"] for time in times]) * own["FID maximum"]
    lifted = windows + _FLOOR
    steps = np.diff(np.log(lifted), axis=0)
    # The FID's statistics span 512 ms and its windows 200, which leaves the level of the rest.
    mean, sd = (own[f"FID {name}"] * own["FID maximum"] for name in ("mean", "SD"))
    late = np.maximum(512 * mean - 25 * windows.sum(axis=0), 0) / 312
    return {
        **dict(zip(NAMES, features.T, strict=True)),
        "spectrometer frequency": f0_mhz,
        "singlet SNR": singlet,
        **{f"peak {band} over singlet": own[f"peak SNR {band}"] / singlet for band in bands},
        **{f"peak over mean {band}": own[f"peak SNR {band}"] / own[f"mean SNR {band}"] for band in bands},
        **{f"decay into {time}, per MHz": step / f0_mhz for time, step in zip(times[1:], steps, strict=True)},
        **{f"{t} over singlet": w / singlet / np.sqrt(f0_mhz) for t, w in zip(times, windows, strict=True)},
        "singlet over mean 1.6-3.5 ppm": singlet
        / np.mean([own[f"mean SNR {b}"] for b in bands[2:6]], axis=0),
        "FID mean over singlet": mean / singlet * np.sqrt(f0_mhz),
        "FID SD over singlet": sd / singlet,
        "greatest rise between windows": (lifted[1:] / np.minimum.accumulate(lifted)[:-1]).max(axis=0),
        "greatest rise within a window": (-falls / lifted).max(axis=0),
        "greatest late fall within a window": (falls / lifted)[2:].max(axis=0),
        "sharpest bend between windows": np.diff(steps, axis=0).min(axis=0),
        "after 200 ms over the lowest window": (late + _FLOOR) / lifted.min(axis=0),
        "after 200 ms over singlet": (late - 1.25) / singlet * np.sqrt(f0_mhz),
    }


INPUT_NAMES = tuple(_columns(np.ones((1, len(NAMES))), np.ones(1)))


def inputs_of(features: FloatArray, f0_mhz: FloatArray | float) -> FloatArray:
    """(N, inputs), of which the first 47 are the features."""
    columns = _columns(features, np.broadcast_to(f0_mhz, len(features)))
    return np.column_stack(list(columns.values())).astype(np.float32)
