"""Clipped samples: the real or imaginary part comes to the same extreme value again and again."""

import numpy as np

from mrsistream.assess.faults.sighting import Sighting, sized
from mrsistream.model.arrays import ComplexArray

_FEWEST, _STOP = 3, 30
_SAME = 1e-6
_LEVELS_BELOW = 8
_ADVICE = "Lower the receiver gain, or repeat the prescan, and scan again."


def clipped_samples(samples: ComplexArray) -> int:
    """How many of (coils, points) lie at the limit, in the coil that has most."""
    parts = np.abs(samples.view(np.float32))
    tops = parts.max(axis=1, keepdims=True)
    at_top = parts >= tops * np.float32(1 - _SAME)
    counts = np.count_nonzero(at_top, axis=1) * (tops[:, 0] > 0)
    for coil in np.argsort(-counts)[:2]:
        if counts[coil] < _FEWEST:
            break
        # Whole numbers and noiseless waves repeat their values, but then the lower ones too.
        below = np.unique(parts[coil][~at_top[coil]], return_counts=True)[1][-_LEVELS_BELOW:]
        if below.size == _LEVELS_BELOW and counts[coil] >= _FEWEST * below.max():
            return int(counts[coil])
    return 0


def clipping_seen(samples: float) -> Sighting:
    """`samples` is the mean of `clipped_samples` over transients."""
    message = (
        "The signal is too strong for the receiver, and is clipped: lines are lowered, and false ones added."
    )
    return Sighting("clipping", *sized(samples, _FEWEST / 2, _STOP), message, _ADVICE)


CLIPPED_REFERENCE = Sighting(
    "clipping",
    1.0,
    0.0,
    "The water reference is clipped, so amounts that are scaled to water come out too high.",
    _ADVICE,
)
