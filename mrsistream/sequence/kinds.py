"""The pulses of each kind of sequence, in order and in time, with their phase cycles."""

import math
from dataclasses import replace

from mrsistream.model.errors import InputError
from mrsistream.physics.events import Crusher
from mrsistream.sequence import timing
from mrsistream.sequence.custom import CrusherEvent, DelayEvent, PulseEvent, Role
from mrsistream.sequence.spec import SequenceSpec
from mrsistream.sequence.steps import Step, calibrated, slab

# Each pulse: its role, which slab in turn it selects, and the coherence order that follows it.
_Row = tuple[Role, int | None, int]
_PULSES: dict[str, list[_Row]] = {
    "fid": [("excite", None, -1)],
    "press": [("excite", 0, -1), ("refocus", 1, 1), ("refocus", 2, -1)],
    "steam": [("excite", 0, 1), ("store", 1, 0), ("excite", 2, -1)],
    "semi-laser": [("excite", 0, -1), *(("refocus", turn, order) for turn in (1, 2) for order in (1, -1))],
    "laser": [("excite", None, -1), *(("refocus", turn, order) for turn in (0, 1, 2) for order in (1, -1))],
    "mega-press": [
        ("excite", 0, -1),
        ("refocus", 1, 1),
        ("invert", None, 1),
        ("refocus", 2, -1),
        ("invert", None, -1),
    ],
}
# Each entry doubles the cycle: its second half adds these degrees to the phase of this pulse.
_CYCLES: dict[str, list[tuple[int, int]]] = {
    "fid": [(0, 180), (0, 90)],
    "press": [(0, 180), (2, 90), (2, 180), (1, 90)],
    "steam": [(0, 180), (2, 180), (1, 180), (0, 90)],
    "semi-laser": [(0, 180), (4, 90), (2, 90), (3, 90), (1, 90)],
    "laser": [(0, 180), (6, 90), (4, 90), (2, 90), (5, 90), (3, 90)],
    "mega-press": [(0, 180), (3, 90), (3, 180), (1, 90)],
}
_TIMING = {
    "press": timing.press_ms,
    "steam": timing.steam_ms,
    "semi-laser": timing.echo_train_ms,
    "laser": timing.echo_train_ms,
    "mega-press": timing.mega_press_ms,
}
_TABLES = {"excite": "excite", "store": "excite", "refocus": "refocus", "invert": "edit"}


def phase_steps(sequence: SequenceSpec) -> int:
    if sequence.kind == "events":
        lengths = (len(event.phase_deg) for event in sequence.events if isinstance(event, PulseEvent))
        return math.lcm(len(sequence.receiver_phase_deg), *lengths)
    allowed = [2**doublings for doublings in range(len(_CYCLES[sequence.kind]) + 1)]
    if sequence.phase_cycle not in allowed:
        raise InputError(
            f"{sequence.name}: phase_cycle: must be one of {', '.join(map(str, allowed))}; "
            f"got {sequence.phase_cycle}"
        )
    return sequence.phase_cycle


def pulse_steps(sequence: SequenceSpec, condition: str | None, phase_step: int) -> tuple[list[Step], float]:
    """The pulses from excitation on, and the receiver's phase in radians at this step of the cycle."""
    phase_step %= phase_steps(sequence)
    if sequence.kind == "events":
        receiver_deg = sequence.receiver_phase_deg[phase_step % len(sequence.receiver_phase_deg)]
        return _written(sequence, condition, phase_step), -math.radians(receiver_deg)
    rows = _PULSES[sequence.kind]
    steps = [_standard(sequence, row, condition) for row in rows]
    spacings_ms = _spacings_ms(sequence, steps)
    steps = [
        replace(step, spacing_s=ms / 1000, pulse=step.pulse if sequence.pulses == "shaped" else None)
        for step, ms in zip(steps, spacings_ms, strict=True)
    ]
    orders, receiver_rad = [0, *(order for _, _, order in rows)], 0.0
    for bit, (index, degrees) in enumerate(_CYCLES[sequence.kind]):
        if phase_step >> bit & 1:
            steps[index] = replace(steps[index], phase_rad=steps[index].phase_rad + math.radians(degrees))
            receiver_rad += (orders[index + 1] - orders[index]) * math.radians(degrees)
    return steps, receiver_rad


def _usual_flip_deg(role: Role) -> float:
    return 180.0 if role in ("refocus", "invert") else 90.0


def _standard(sequence: SequenceSpec, row: _Row, condition: str | None) -> Step:
    role, turn, order = row
    flip_deg, key = _usual_flip_deg(role), _TABLES[role]
    step = Step(
        role,
        flip_deg,
        calibrated(sequence, key, getattr(sequence, key), flip_deg, role),
        keep=(order,),
        phase_rad=math.pi / 2 if role == "refocus" else 0.0,
        slab=None if turn is None else slab(sequence, turn),
    )
    if role == "invert":
        ppm = sequence.edit_on_ppm if condition == "ON" else sequence.edit_off_ppm
        return replace(step, ppm=ppm, width_ppm=sequence.edit_width_ppm)
    return step


def _spacings_ms(sequence: SequenceSpec, steps: list[Step]) -> list[float]:
    if sequence.kind != "fid":
        return _TIMING[sequence.kind](sequence, timing.least_spacings_ms(sequence, steps))
    soonest_ms = 1000 * steps[0].after_s if sequence.pulses == "shaped" else 0.0
    timing.require(sequence, "te_ms", sequence.te_ms or soonest_ms, soonest_ms)
    return [sequence.te_ms or soonest_ms]


def _written(sequence: SequenceSpec, condition: str | None, phase_step: int) -> list[Step]:
    steps: list[Step] = []
    delays: list[list[DelayEvent]] = []
    for event in sequence.events:
        if isinstance(event, PulseEvent):
            steps.append(_written_pulse(sequence, event, condition, phase_step))
            delays.append([])
        elif isinstance(event, CrusherEvent):
            steps[-1] = replace(steps[-1], crushers=(*steps[-1].crushers, Crusher(event.area)))
        else:
            delays[-1].append(event)
    spacings_ms = timing.written_ms(sequence, delays, timing.least_spacings_ms(sequence, steps))
    return [replace(step, spacing_s=ms / 1000) for step, ms in zip(steps, spacings_ms, strict=True)]


def _written_pulse(sequence: SequenceSpec, event: PulseEvent, condition: str | None, phase_step: int) -> Step:
    flip_deg, pulse = event.flip_deg or _usual_flip_deg(event.role), None
    if event.pulse is not None and sequence.pulses == "shaped":
        pulse = calibrated(
            sequence, f"pulse.{event.pulse}", sequence.pulse[event.pulse], flip_deg, event.role
        )
    return Step(
        event.role,
        flip_deg,
        pulse,
        event.keep,
        math.radians(event.phase_deg[phase_step % len(event.phase_deg)]),
        slab(sequence, "xyz".index(event.axis)) if event.axis else None,
        event.ppm[str(condition)] if isinstance(event.ppm, dict) else event.ppm,
        event.width_ppm,
    )
