"""What really happened in a simulated scan, as plain JSON. docs/simulation.md lists the keys."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import fft

from mrsistream.model.arrays import ComplexArray
from mrsistream.scanner.artefacts.base import Readout
from mrsistream.scanner.artefacts.schedule import Course
from mrsistream.scanner.localiser import Localiser
from mrsistream.scanner.setup import Setup
from mrsistream.scanner.shot import Shot

TRUTH_KEY = "SimulationTruth"
TRUTH_VERSION = 1
_MAX_LISTED_BYTES = 600_000  # a header must fit into the wire's 1 MiB of JSON
_PER_TRANSIENT = ("frequency_offsets_hz", "phase_offsets_deg", "amplitudes", "suffered")
_ZERO_FILL = 16

Truth = dict[str, Any]


def scan_truth(
    setup: Setup,
    localiser: Localiser,
    readouts: Sequence[Readout],
    courses: Sequence[Course],
    seed: int,
    noise_sd: float,
) -> Truth:
    signals = [readout for readout in readouts if readout.kind == "signal"]
    amounts = localiser.amounts(Shot())
    return {
        "Description": "The ground truth of a scan from mrsistream's virtual scanner.",
        "version": TRUTH_VERSION,
        "sequence": setup.sequence.name,
        "phantom": setup.phantom.name,
        "settings": list(setup.settings),
        "seed": seed,
        "artefacts": [
            {"kind": one.kind, "unit": one.unit, **one.model_dump(mode="json")}
            for one in (course.artefact for course in courses)
        ],
        "voxel_centre_mm": [float(value) for value in localiser.centre_mm],
        "amounts_umol": {
            name: {solute: float(amount) for solute, amount in solutes.items()}
            for name, solutes in amounts.items()
        },
        "concentrations_mm": {
            part.name: {solute.name: solute.concentration_mm for solute in part.solutes}
            for part in setup.phantom.compartments
        },
        "noise_sd": noise_sd,
        "transients": len(signals),
        **_per_transient(localiser, signals, setup.sequence.dwell_s),
        "references_suffered": next((_suffered(one) for one in readouts if one.kind == "reference"), {}),
    }


def for_header(truth: Truth) -> Truth:
    """The truth, with its lists cut short if a very long scan would not fit into a header."""
    rows = zip(*(truth[key] for key in _PER_TRANSIENT), strict=True)
    size = 0
    for count, row in enumerate(rows):
        size += len(json.dumps(row))
        if size > _MAX_LISTED_BYTES:
            return truth | {key: truth[key][:count] for key in _PER_TRANSIENT}
    return truth


def _suffered(readout: Readout) -> dict[str, float]:
    return {kind: float(f"{strength:.5g}") for kind, strength in readout.suffered.items()}


def _per_transient(localiser: Localiser, signals: Sequence[Readout], dwell_s: float) -> Truth:
    healthy = Shot(suppress=False)

    @cache
    def change(shot: Shot) -> tuple[float, float, float]:
        if shot == healthy:
            return 0.0, 0.0, 1.0
        return _compare(localiser.signal(shot), localiser.signal(healthy), dwell_s)

    rows = []
    for readout in signals:
        # A new pose, shim or scale has offsets of its own. The unsuppressed signal shows them best.
        pose = replace(readout.shot, condition=None, phase_step=0, suppress=False, offset_hz=0.0)
        offset_hz, phase_deg, amplitude = change(pose)
        rows.append(
            (
                round(readout.shot.offset_hz + offset_hz, 4),
                round((readout.phase_deg + phase_deg + 180) % 360 - 180, 3),
                round(readout.amplitude * amplitude, 5),
                _suffered(readout),
            )
        )
    return {key: list(column) for key, column in zip(_PER_TRANSIENT, zip(*rows, strict=True), strict=True)}


def _compare(fid: ComplexArray, healthy: ComplexArray, dwell_s: float) -> tuple[float, float, float]:
    """The frequency (Hz) and phase (degrees) that align `fid` best, and the ratio of the first samples."""
    if not fid[:, 0].any() or not healthy[:, 0].any():
        return 0.0, 0.0, float(not healthy[:, 0].any())
    product = (fid.conj() * healthy).sum(axis=0, dtype=np.complex128)
    match = np.abs(fft.fft(product, _ZERO_FILL * product.size))
    best = int(match.argmax())
    below, top, above = match.take([best - 1, best, best + 1], mode="wrap")
    curvature = below - 2 * top + above
    between = (below - above) / (2 * curvature) if curvature else 0.0
    turns = ((best + between) / match.size + 0.5) % 1 - 0.5
    phase_rad = np.angle(product @ np.exp(-2j * np.pi * turns * np.arange(product.size)))
    ratio = np.linalg.norm(fid[:, 0]) / np.linalg.norm(healthy[:, 0])
    return float(turns / dwell_s), float(np.degrees(phase_rad)), float(ratio)
