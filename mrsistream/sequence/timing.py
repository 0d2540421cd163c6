"""Spacings between pulse centres that give an echo at TE, or the shortest TE that would."""

import math
from collections.abc import Sequence

import numpy as np

from mrsistream.model.errors import InputError
from mrsistream.sequence.custom import DelayEvent
from mrsistream.sequence.spec import SequenceSpec
from mrsistream.sequence.steps import Step

_ROUNDING_MS = 1e-6


def least_spacings_ms(sequence: SequenceSpec, steps: Sequence[Step]) -> list[float]:
    """What the pulses and the gradient lobes between them take up."""
    following = [step.before_s for step in steps[1:]] + [0.0]
    return [
        1000 * (step.after_s + before_s) + sequence.crusher_ms
        for step, before_s in zip(steps, following, strict=True)
    ]


def require(sequence: SequenceSpec, key: str, value_ms: float, shortest_ms: float, remedy: str = "") -> None:
    if value_ms < shortest_ms - _ROUNDING_MS:
        fits_ms = math.ceil((shortest_ms - _ROUNDING_MS) * 100) / 100
        raise InputError(
            f"{sequence.name}: {key}: {value_ms:g} ms is too short; "
            f"the shortest {key.removesuffix('_ms').upper()} that fits is {fits_ms:g} ms{remedy}"
        )


def steam_ms(sequence: SequenceSpec, least: list[float]) -> list[float]:
    te_ms, tm_ms = sequence.te_ms, sequence.tm_ms or 0.0
    if sequence.pulses == "shaped":
        require(sequence, "te_ms", te_ms, 2 * max(least[0], least[2]))
        require(sequence, "tm_ms", tm_ms, least[1])
    return [te_ms / 2, tm_ms, te_ms / 2]


def press_ms(sequence: SequenceSpec, least: list[float]) -> list[float]:
    """The first echo is as short as the pulses allow, unless it is given."""
    te1_ms, least = _first_echo_ms(sequence, least, 1 / 2)
    require(sequence, "te_ms", sequence.te_ms, max(2 * least[1], te1_ms + 2 * least[2]), _with_te1(sequence))
    return [te1_ms / 2, sequence.te_ms / 2, (sequence.te_ms - te1_ms) / 2]


def mega_press_ms(sequence: SequenceSpec, least: list[float]) -> list[float]:
    """The editing pulses are TE/2 apart, about the second refocusing pulse, which undoes J in full."""
    te1_ms, least = _first_echo_ms(sequence, least, 1 / 4)
    require(
        sequence, "te_ms", sequence.te_ms, 4 * max(*least[1:4], te1_ms / 2 + least[4]), _with_te1(sequence)
    )
    quarter_ms = sequence.te_ms / 4
    return [te1_ms / 2, quarter_ms, quarter_ms, quarter_ms, quarter_ms - te1_ms / 2]


def _first_echo_ms(
    sequence: SequenceSpec, least: list[float], most_of_te: float
) -> tuple[float, list[float]]:
    """TE1, and the least spacings that bind. Ideal pulses keep the shaped timing for as long as it fits."""
    if sequence.pulses == "ideal":
        return sequence.te1_ms or min(2 * least[0], most_of_te * sequence.te_ms), [0.0] * len(least)
    te1_ms = sequence.te1_ms or 2 * least[0]
    require(sequence, "te1_ms", te1_ms, 2 * least[0])
    return te1_ms, least


def _with_te1(sequence: SequenceSpec) -> str:
    return f" with te1_ms = {sequence.te1_ms:g}" if sequence.te1_ms else ""


def echo_train_ms(sequence: SequenceSpec, least: list[float]) -> list[float]:
    """As near to Carr-Purcell spacing as fits. For an echo, every other spacing must add up to TE/2."""
    if sequence.pulses == "ideal":
        least = [0.0] * len(least)
    if sequence.spacings_ms is not None:
        return _checked(sequence, list(sequence.spacings_ms), least)
    require(sequence, "te_ms", sequence.te_ms, 2 * max(sum(least[0::2]), sum(least[1::2])))
    shares = [1.0] + [2.0] * (len(least) - 2) + [1.0]
    spacings = list(least)
    for start in (0, 1):
        spacings[start::2] = _share_out(sequence.te_ms / 2, shares[start::2], least[start::2])
    return spacings


def _share_out(total: float, shares: list[float], least: list[float]) -> list[float]:
    """max(least, unit * share) for each, with the unit at which they add up to `total`."""
    units = np.sort([*np.divide(least, shares), total])
    unit = np.interp(total, np.maximum(least, np.outer(units, shares)).sum(axis=1), units)
    return [max(floor, float(unit) * share) for floor, share in zip(least, shares, strict=True)]


def _checked(sequence: SequenceSpec, spacings: list[float], least: list[float]) -> list[float]:
    where = f"{sequence.name}: spacings_ms"
    if len(spacings) != len(least):
        raise InputError(f"{where}: needs {len(least)} values, one after each pulse; got {len(spacings)}")
    halves = sum(spacings[0::2]), sum(spacings[1::2])
    if any(abs(half - sequence.te_ms / 2) > 1e-3 for half in halves):
        raise InputError(
            f"{where}: for an echo at te_ms = {sequence.te_ms:g}, alternate values must add up to "
            f"{sequence.te_ms / 2:g}; they give {halves[0]:g} and {halves[1]:g}"
        )
    if any(spacing < floor - _ROUNDING_MS for spacing, floor in zip(spacings, least, strict=True)):
        raise InputError(f"{where}: the pulses need at least {', '.join(f'{ms:.4g}' for ms in least)} ms")
    return spacings


def written_ms(sequence: SequenceSpec, delays: list[list[DelayEvent]], least: list[float]) -> list[float]:
    """From the delays that a user wrote after each pulse. With none, what follows comes at once."""
    spare_ms = sequence.crusher_ms if sequence.pulses == "ideal" else 0.0
    spacings, shortest = [], {"te_ms": 0.0, "tm_ms": 0.0}
    for index, (written, floor_ms) in enumerate(zip(delays, least, strict=True)):
        if not written:
            spacings.append(floor_ms - sequence.crusher_ms)
            continue
        ms, te, tm = (sum(getattr(delay, key) for delay in written) for key in ("ms", "te", "tm"))
        spacings.append(ms + te * sequence.te_ms + tm * (sequence.tm_ms or 0))
        lack_ms = floor_ms - spare_ms - spacings[-1]
        if te or tm:
            key, share = ("te_ms", te) if te else ("tm_ms", tm)
            shortest[key] = max(shortest[key], getattr(sequence, key) + lack_ms / share)
        elif lack_ms > _ROUNDING_MS:
            raise InputError(
                f"{sequence.name}: events: the delay after pulse {index} is {ms:g} ms, "
                f"but needs {ms + lack_ms:.4g} ms from centre to centre"
            )
    for key, shortest_ms in shortest.items():
        require(sequence, key, getattr(sequence, key) or 0.0, shortest_ms)
    return spacings
