"""The readouts of a scan in their order, each with what the artefacts do to it."""

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from mrsistream.model.errors import InputError
from mrsistream.model.scan import Kind
from mrsistream.scanner.artefacts.base import Artefact, Readout
from mrsistream.scanner.hardware import MOST_CENTRE_B1
from mrsistream.scanner.setup import Setup
from mrsistream.scanner.shot import Shot
from mrsistream.sequence.build import phase_steps

_MOST_GRID_STATES = 4


def random_stream(seed: int, *purpose: object) -> np.random.Generator:
    """Each purpose draws from its own, so that adding one leaves the others as they were."""
    words = [part if isinstance(part, int) else zlib.crc32(str(part).encode()) for part in purpose]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=words))


@dataclass(frozen=True)
class Course:
    """An artefact, and its strength in each readout of the kinds that it reaches."""

    artefact: Artefact
    name: str
    """Tells it from others of its kind."""
    strengths: dict[Kind, list[float]]


def schedule(setup: Setup, artefacts: Sequence[Artefact], seed: int) -> tuple[list[Readout], list[Course]]:
    by_kind = _healthy_readouts(setup)
    courses, seen = [], Counter[str]()
    for artefact in artefacts:
        artefact.check(setup)
        seen[artefact.kind] += 1
        course = Course(artefact, f"{artefact.kind} {seen[artefact.kind]}", {})
        for kind, readouts in by_kind.items():
            rng = random_stream(seed, course.name, kind)
            if kind == "signal":
                levels = artefact.levels(len(readouts), rng)
            elif artefact.reaches(kind):
                levels = np.ones(len(readouts))
            else:
                continue
            course.strengths[kind] = artefact.plan(readouts, levels, setup, rng)
            for readout, strength in zip(readouts, course.strengths[kind], strict=True):
                if strength:
                    readout.suffered[artefact.kind] = readout.suffered.get(artefact.kind, 0) + strength
        courses.append(course)
    _refuse_extremes(setup, [readout.shot for readout in by_kind["signal"]])
    return [readout for readouts in by_kind.values() for readout in readouts], courses


def _refuse_extremes(setup: Setup, shots: list[Shot]) -> None:
    """Artefacts that each pass their own check can be too much together."""
    b1_scale = setup.hardware.b1_scale * max(shot.transmit_scale for shot in shots)
    if b1_scale > MOST_CENTRE_B1:
        raise InputError(
            f"--artefact transmitter: scale: takes B1 to {b1_scale:g} times its proper size, "
            f"over the limit of {MOST_CENTRE_B1:g}; lower it, or b1_scale"
        )
    if setup.encoding:  # each state is a new sum over all of k-space
        states = {(shot.pose, shot.transmit_scale) for shot in shots}
        if len(states) > _MOST_GRID_STATES:
            raise InputError(
                f"--artefact: a grid can have at most {_MOST_GRID_STATES} states of position, shim and "
                f"transmitter, and these artefacts give {len(states)}; leave out ramp, or use fewer of them"
            )


def _healthy_readouts(setup: Setup) -> dict[Kind, list[Readout]]:
    """One every TR. The edit conditions take turns within each step of the phase cycle.

    A grid takes one step of that cycle for each pass through k-space.
    """
    sequence, planning = setup.sequence, setup.planning
    conditions, steps = sequence.conditions, phase_steps(sequence)
    cells = setup.encoding.steps if setup.encoding else [None]
    turns = [(condition, cell) for cell in cells for condition in conditions]
    shots: dict[Kind, list[Shot]] = {
        "noise": [Shot()] * planning.noise_scans,
        "reference": [
            Shot(conditions[0], index % steps, suppress=False, cell=cell)
            for index in range(planning.references)
            for cell in cells
        ],
        "signal": [
            Shot(condition, index // len(turns) % steps, cell=cell)
            for index, (condition, cell) in zip(range(sequence.transients), cycle(turns))
        ],
    }
    times_s = (count * sequence.tr_ms / 1000 for count in range(setup.readouts))
    return {
        kind: [Readout(kind, index, shot, next(times_s)) for index, shot in enumerate(of_kind)]
        for kind, of_kind in shots.items()
    }
