"""Spikes: single samples far over their neighbours. Their energy adds to the noise of the whole spectrum."""

import numpy as np

from mrsistream.assess.faults.sighting import Sighting, sized
from mrsistream.dsp.cells import median_of_rows, power
from mrsistream.model.arrays import ComplexArray

_BLOCK = 32
_EDGE = 4  # a receiver's filter settles over the first and last samples
_POWERS = 25.0
_LEAST_POWER = 1e-10  # of the largest sample's: less is rounding
WATCH, _STOP = 0.2, 3.0  # they cost 9% and 50% of the SNR
_ADVICE = "Look for loose metal, cables and coil plugs. If there are none, call service."


def spike_energy(fid: ComplexArray) -> float:
    """The energy of an unpadded FID's spikes, over that of its noise."""
    scale = float(np.abs(fid).max(initial=0))
    if fid.size < 4 * _BLOCK or not 1e-30 < scale < np.inf:
        return 0.0
    # The second difference drops the water at the carrier, and treats spikes and noise alike.
    sharp = power(np.diff(fid[_EDGE:-_EDGE] / scale, 2))
    blocks = np.concatenate([sharp, sharp[::-1][: -sharp.size % _BLOCK]]).reshape(-1, _BLOCK)
    levels = median_of_rows(blocks.T) / np.log(2)
    noise = max(float(median_of_rows(levels)), _LEAST_POWER)
    local = np.maximum(levels, noise)
    local[1:] = np.maximum(local[1:], local[:-1])
    local[0] = max(local[0], float(median_of_rows(sharp[:8])) / np.log(2))  # fat is gone in a few samples
    return float(sharp[sharp > _POWERS * local.repeat(_BLOCK)[: sharp.size]].sum()) / (noise * sharp.size)


def spikes_seen(energy: float) -> Sighting:
    """`energy` is the mean of `spike_energy` over transients."""
    loss = min(1 - (1 + energy) ** -0.5, 0.99)
    message = f"Spikes put ripples across the spectrum, and cost {loss:.0%} of the SNR."
    return Sighting("spike", *sized(energy, WATCH, _STOP), message, _ADVICE)
