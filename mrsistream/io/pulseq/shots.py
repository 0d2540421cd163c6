"""What each readout of a Pulseq sequence is: its timing, and how it differs from the others."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrsistream.io.pulseq.echoes import Echo, echo_of, pulses_before
from mrsistream.io.pulseq.events import Events, Pulse, Readout
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Kind
from mrsistream.model.settings import B_VALUE, FLIP_ANGLE, ISIS, TE, TI, TM, TR

OTHER_STEP = "DIM_USER_0"
_INVERSION_DEG = 150.0
_ENCODING_PER_M = 1.0
_DIFFUSION_S_MM2 = 50.0  # crushers alone vary by less
_SAME_TR = 0.02
_BY_REFOCUSING_PULSES = {2: "PRESS", 4: "semi-LASER", 6: "LASER"}


@dataclass
class Shot:
    readout: Readout
    echo: Echo | None
    preparation: list[Pulse]
    """Since the last readout or dummy scan, and before the excitation."""
    editing: list[Pulse]
    kind: Kind = "signal"
    values: dict[str, Any] = field(default_factory=dict)
    """Under the keys of `Transient.settings`, whether they vary or not."""


def shots_of(events: Events) -> list[Shot]:
    """One for each readout, in their order."""
    shots: list[Shot] = []
    last_s = -np.inf
    for readout in events.readouts:
        during = readout.start_s + readout.dwell_s * np.linspace(0.5, readout.points - 0.5, 61)
        if np.abs(events.gradients.at(during)).mean() * readout.dwell_s * readout.points > _ENCODING_PER_M:
            raise InputError("has a gradient during its readout, so it is imaging")
        if echo := echo_of(readout, events):
            shots.append(_shot(echo, events, last_s))
        else:
            is_quiet = not pulses_before(events, last_s, readout.start_s)
            shots.append(Shot(readout, None, [], [], "noise" if is_quiet else "signal"))
        last_s = readout.start_s
    windings = [shot.echo.winding(events) for shot in shots if shot.echo]
    if windings and np.ptp(windings, axis=0).max() > _ENCODING_PER_M:
        raise InputError("has phase encoding; of twix data only single voxels and plain FIDs are read")
    suppressed = [any(pulse.is_narrow for pulse in shot.preparation) for shot in shots]
    for shot, is_suppressed in zip(shots, suppressed, strict=True):
        if shot.echo and any(suppressed) and not is_suppressed:
            shot.kind = "reference"
    signals = [shot for shot in shots if shot.echo and shot.kind == "signal"]
    _drop_small_b_values(shots)
    _number_other_steps(signals)
    _time_repetitions(shots, signals, events)
    return shots


def sequence_name(shot: Shot) -> str | None:
    """The usual name of what makes this shot's signal."""
    if shot.echo is None:
        return None
    refocusing = len(shot.echo.pulses) - 1
    if shot.echo.tm_s:
        return "STEAM"
    if refocusing < 2:
        return (("FID", "spin echo"), ("ISIS", "SPECIAL"))[ISIS in shot.values][refocusing]
    name = _BY_REFOCUSING_PULSES.get(refocusing)
    return name and "MEGA-" * bool(shot.editing) + name


def _shot(echo: Echo, events: Events, last_s: float) -> Shot:
    excitation = echo.pulses[0]
    before = [pulse for pulse in pulses_before(events, last_s, excitation.centre_s) if pulse != excitation]
    dummies = [index for index, pulse in enumerate(before) if _is_like(pulse, echo.pulses[-1])]
    has_dummy = any(_is_like(pulse, excitation) for pulse in before)
    preparation = before[dummies[-1] + 1 :] if dummies and has_dummy else before
    within = pulses_before(events, excitation.centre_s, echo.readout.start_s)
    values: dict[str, Any] = {
        TE: round(echo.te_s, 6),
        FLIP_ANGLE: excitation.flip_deg,
        B_VALUE: round(echo.b_s_mm2(events)),
    }
    if echo.tm_s:
        values[TM] = round(echo.tm_s, 6)
    for pulse in filter(_inverts, preparation):
        if pulse.axis is None:
            values[TI] = round(excitation.centre_s - pulse.centre_s, 6)
    editing = [] if echo.tm_s else [pulse for pulse in within if pulse.is_narrow]
    return Shot(echo.readout, echo, preparation, editing, values=values)


def _inverts(pulse: Pulse) -> bool:
    return pulse.flip_deg > _INVERSION_DEG and not pulse.is_narrow


def _is_like(one: Pulse, other: Pulse) -> bool:
    return (one.flip_deg, one.bandwidth_hz, one.axis) == (other.flip_deg, other.bandwidth_hz, other.axis)


def _drop_small_b_values(shots: Sequence[Shot]) -> None:
    b_values = [shot.values[B_VALUE] for shot in shots if shot.echo]
    if b_values and np.ptp(b_values) < _DIFFUSION_S_MM2:
        for shot in shots:
            shot.values.pop(B_VALUE, None)


def _number_other_steps(signals: Sequence[Shot]) -> None:
    """Slabs that are inverted in some shots are ISIS's. Any other change of a pulse keeps shots apart too."""
    slabs = [{pulse.axis for pulse in shot.preparation if _inverts(pulse)} - {None} for shot in signals]
    switched = [axis for axis in range(3) if len({axis in one for one in slabs}) > 1]
    patterns = []
    for shot, inverted in zip(signals, slabs, strict=True):
        if switched:
            shot.values[ISIS] = sum(2**bit for bit, axis in enumerate(switched) if axis in inverted)
        assert shot.echo
        rest = [pulse for pulse in shot.preparation if not (_inverts(pulse) and pulse.axis in switched)]
        effects = [(pulse.flip_deg, pulse.bands_hz) for pulse in (*rest, *shot.echo.pulses[1:])]
        patterns.append((shot.echo.pulses[0].bands_hz, *effects))
    known = defaultdict(set)
    for shot, pattern in zip(signals, patterns, strict=True):
        known[str(shot.values)].add(pattern)
    if any(len(found) > 1 for found in known.values()):
        steps = {pattern: step for step, pattern in enumerate(dict.fromkeys(patterns))}
        for shot, pattern in zip(signals, patterns, strict=True):
            shot.values[OTHER_STEP] = steps[pattern]


def _time_repetitions(shots: Sequence[Shot], signals: Sequence[Shot], events: Events) -> None:
    """TR is the time since the last excitation, that of a dummy scan included; or between inversions."""
    times: dict[int, float] = {}
    last_s, last_ti_s, interval_s = -np.inf, 0.0, None
    for shot in shots:
        if shot.echo is None:
            continue
        excitation, ti_s = shot.echo.pulses[0], shot.values.get(TI, 0.0)
        if excitation.centre_s > last_s:  # or else it is a later echo of the same excitation
            since = pulses_before(events, last_s, excitation.centre_s - 1e-9)
            dummies = [one for one in since if _is_like(one, excitation) and one not in shot.preparation]
            per_shot = sum(_is_like(one, excitation) for one in shot.echo.pulses)
            if len(dummies) >= per_shot:
                last_s, last_ti_s = dummies[-per_shot].centre_s, ti_s
            interval_s = excitation.centre_s - ti_s - last_s + last_ti_s if last_s >= 0 else None
            last_s, last_ti_s = excitation.centre_s, ti_s
        if interval_s:
            times[id(shot)] = round(interval_s, 4)
    # The first signal follows nothing, or a reference with a timing of its own.
    timed = [shot for shot in signals[1:] if id(shot) in times] or signals
    intervals = [times.get(id(shot), round(events.duration_s, 4)) for shot in timed]
    if not intervals:
        return
    alike = defaultdict(list)
    for shot, one in zip(timed, intervals, strict=True):
        alike[str(shot.values)].append(one)
    if np.ptp(intervals) <= _SAME_TR * max(intervals):
        for shot in signals:
            shot.values[TR] = float(np.median(intervals))
    elif any(np.ptp(found) > _SAME_TR * max(found) for found in alike.values()):
        for shot in signals:
            if id(shot) in times:
                shot.values[TR] = times[id(shot)]
