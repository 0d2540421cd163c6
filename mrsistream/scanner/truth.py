"""What really happened in a simulated scan, as plain JSON. docs/reference/simulation.md lists the keys."""

import json
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import fft

from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.scanner.artefacts.base import Readout
from mrsistream.scanner.artefacts.schedule import Course
from mrsistream.scanner.localisation.encoder import Encoder
from mrsistream.scanner.localisation.localiser import Localiser
from mrsistream.scanner.setup import Setup
from mrsistream.scanner.shot import Shot

TRUTH_KEY = "SimulationTruth"
TRUTH_VERSION = 1
_MAX_LISTED_BYTES = 600_000  # a header must fit into the wire's 1 MiB of JSON
_MAX_MAP_BYTES = 400_000  # of those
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
        "voxel_centre_mm": localiser.scene.centre_mm.tolist(),
        "amounts_umol": localiser.scene.amounts(Shot()),
        "concentrations_mm": {
            part.name: {solute.name: solute.concentration_mm for solute in part.solutes}
            for part in setup.phantom.compartments
        },
        "noise_sd": noise_sd,
        "transients": len(signals),
        **_per_transient(localiser, signals),
        "references_suffered": next((_suffered(one) for one in readouts if one.kind == "reference"), {}),
        **(_of_grid(localiser) if isinstance(localiser, Encoder) else {}),
    }


def for_header(truth: Truth) -> Truth:
    """The truth, with its maps and lists cut short if a very large scan would not fit into a header."""
    size = 0
    if "amount_maps_umol" in truth:
        truth, size = _with_fewer_maps(truth)
    rows = zip(*(truth[key] for key in _PER_TRANSIENT), strict=True)
    for count, row in enumerate(rows):
        size += len(json.dumps(row))
        if size > _MAX_LISTED_BYTES:
            return truth | {key: truth[key][:count] for key in _PER_TRANSIENT}
    return truth


def _with_fewer_maps(truth: Truth) -> tuple[Truth, int]:
    """The field, then the molecules from the most plentiful down, as far as they fit; and their bytes."""
    size = len(json.dumps(truth["b0_map_hz"]))
    if size > _MAX_MAP_BYTES:
        return truth | {"b0_map_hz": None, "amount_maps_umol": {}}, 0
    kept = {}
    for name, amounts in sorted(truth["amount_maps_umol"].items(), key=lambda item: -np.sum(item[1])):
        if size + (more := len(json.dumps(amounts))) <= _MAX_MAP_BYTES:
            kept[name], size = amounts, size + more
    return truth | {"amount_maps_umol": kept}, size


def _of_grid(encoder: Encoder) -> Truth:
    encoding = encoder.encoding
    return {
        "grid": list(encoding.grid),
        "fov_mm": list(encoding.fov_mm),
        "box_mm": list(encoder.scene.sequence.voxel_mm),
        "sampling": encoding.sampling,
        "averages": encoding.averages,
        "b0_map_hz": encoder.field_map_hz().round(2).tolist(),
        "amount_maps_umol": {name: _rounded(one).tolist() for name, one in encoder.amount_maps().items()},
    }


def _rounded(amounts: FloatArray) -> FloatArray:
    """To four figures of the largest."""
    return amounts.round(3 - int(np.floor(np.log10(amounts.max() or 1))))


def _suffered(readout: Readout) -> dict[str, float]:
    return {kind: float(f"{strength:.5g}") for kind, strength in readout.suffered.items()}


def _per_transient(localiser: Localiser, signals: Sequence[Readout]) -> Truth:
    healthy = Shot(suppress=False)

    @cache
    def change(shot: Shot) -> tuple[float, float, float]:
        return (0.0, 0.0, 1.0) if shot == healthy else _compare(localiser, shot, healthy)

    rows = []
    for readout in signals:
        # A new pose, shim or scale has offsets of its own. The unsuppressed signal shows them best.
        pose = replace(readout.shot, condition=None, phase_step=0, suppress=False, offset_hz=0.0, cell=None)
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


def _compare(localiser: Localiser, shot: Shot, healthy: Shot) -> tuple[float, float, float]:
    """How far the lines have moved (Hz), and the phase (degrees) and relative size of the first sample."""
    water, rest = zip(localiser.parts(shot), localiser.parts(healthy), strict=True)
    # The larger part is usually water, so fat that enters the voxel does not pass for a change of phase.
    larger = max(water, rest, key=lambda pair: float(np.linalg.norm(pair[1][:, 0])))
    now, before = (fid[:, 0].astype(complex) for fid in larger)
    if not now.any() or not before.any():
        return 0.0, 0.0, float(not before.any())
    sequence, phase_rad = localiser.scene.sequence, float(np.angle(np.vdot(now, before)))
    # Water's voxel is displaced, and lies in another field than that of the lines that get aligned.
    lines = rest if sequence.suppression != "none" and rest[0].any() and rest[1].any() else larger
    offset_hz = _turns_per_sample(*lines, phase_rad) / sequence.dwell_s
    return offset_hz, float(np.degrees(phase_rad)), float(np.linalg.norm(now) / np.linalg.norm(before))


def _turns_per_sample(fid: ComplexArray, healthy: ComplexArray, phase_rad: float) -> float:
    """The top of the two spectra's correlation. With a free phase it would lie on a broad line's flank."""
    product = (fid.conj() * healthy).sum(axis=0, dtype=np.complex128) * np.exp(-1j * phase_rad)
    match = fft.fft(product, _ZERO_FILL * product.size).real
    best = int(match.argmax())
    below, top, above = match.take([best - 1, best, best + 1], mode="wrap")
    curvature = below - 2 * top + above
    between = (below - above) / (2 * curvature) if curvature else 0.0
    return float(((best + between) / match.size + 0.5) % 1 - 0.5)
