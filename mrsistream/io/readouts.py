"""What raw readouts leave unsaid, whether they come as twix or as MRD."""

import numpy as np

from mrsistream.model.arrays import ComplexArray
from mrsistream.model.finding import remark

MIN_REFERENCE_RATIO = 2
"""How much stronger than the signal a readout must be, to count as water without being marked so."""
NO_REFERENCE = remark(
    "reference", "the phase-correction scan is no stronger than the signal, so it is no water reference"
)


def decays_before_centre(samples: ComplexArray, start: int, centre: int) -> bool:
    """Sequences and writers made for imaging put the centre in the middle, even of an FID."""
    count = samples.shape[1]
    width = max(count // 16, 1)
    if not start + count // 4 <= centre < count:
        return False
    return rms(samples[:, start : start + width]) > rms(samples[:, centre : centre + width])


def rms(samples: ComplexArray) -> float:
    with np.errstate(all="ignore"):
        return float(np.sqrt(np.mean(np.abs(samples).astype(float) ** 2)))
