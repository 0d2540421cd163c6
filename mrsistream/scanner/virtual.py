"""The virtual scanner: a sequence played on a phantom, with noise, artefacts and the truth about them."""

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from pathlib import Path

import numpy as np

from mrsistream.io.cache import content_key
from mrsistream.io.definitions import Settings
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import time_axis_s
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, doubt
from mrsistream.model.scan import VOI, Kind, Scan, ScanHeader, Transient
from mrsistream.model.settings import METCYCLE
from mrsistream.scanner.artefacts import parse_artefact
from mrsistream.scanner.artefacts.base import ADC, Hit, Readout, Receiver
from mrsistream.scanner.artefacts.schedule import Course, random_stream, schedule
from mrsistream.scanner.hardware import noise_mixing, noise_sd, signal_scale
from mrsistream.scanner.localisation.encoder import Encoder
from mrsistream.scanner.localisation.ghosts import Ghosts
from mrsistream.scanner.localisation.localiser import Localiser
from mrsistream.scanner.localisation.scene import Scene
from mrsistream.scanner.setup import Setup, load_setup
from mrsistream.scanner.shot import Shot
from mrsistream.scanner.truth import TRUTH_KEY, Truth, for_header, scan_truth
from mrsistream.sequence.build import pulse_findings, scan_header, shot_steps

_MAX_SCAN_BYTES = 2**30
_latest = threading.local()  # a scanner's tables fill as they are needed, so threads do not share one


class VirtualScanner:
    """Prepares once, at the first scan; further scans cost only their transients."""

    def __init__(self, sequence: str | Path, phantom: str | Path, settings: Settings = ()) -> None:
        self.setup = load_setup(sequence, phantom, settings)
        _refuse_too_large_grid(self.setup)
        self._scale = signal_scale(self.setup.hardware, self.setup.sequence)
        self._noise_sd = float(noise_sd(self.setup.hardware, self.setup.sequence))
        self._mixing = (self._noise_sd * noise_mixing(self.setup.hardware)).astype(np.complex64)

    def acquire(self, artefacts: Sequence[str] = (), seed: int = 0) -> "Acquired":
        """Plan a scan. Each artefact is `KIND[:KEY=VALUE,...]`."""
        if not isinstance(seed, Integral) or not 0 <= int(seed) < 2**64:
            raise InputError(f"seed: must be a whole number from 0 to 2^64 - 1 (got {seed!r:.40})")
        seed = int(seed)
        texts = [artefacts] if isinstance(artefacts, str) else artefacts
        readouts, courses = schedule(self.setup, [parse_artefact(text) for text in texts], seed)
        truth = scan_truth(self.setup, self.localiser, readouts, courses, seed, self._noise_sd)
        header = self._header.model_copy(
            update={"extra": self._header.extra | {TRUTH_KEY: for_header(truth)}}
        )
        findings = (*self._findings, *self.localiser.scene.shift_findings(one.shot for one in readouts))
        return Acquired(header, truth, findings, self, readouts, courses, seed)

    @cached_property
    def localiser(self) -> Localiser:
        setup, planning = self.setup, self.setup.planning
        centre_mm = planning.voxel_centre_mm or setup.phantom.voxel_centre_mm
        rotation_deg, encoding = planning.voxel_rotation_deg, setup.encoding
        scene = Scene(setup.sequence, setup.phantom, setup.hardware, centre_mm, rotation_deg, encoding)
        return Encoder(scene, encoding) if encoding else Localiser(scene)

    @cached_property
    def _ghosts(self) -> Ghosts:
        return Ghosts(self.localiser)

    @cached_property
    def _header(self) -> ScanHeader:
        nominal, hardware = scan_header(self.setup.sequence), self.setup.hardware
        affine = np.array(nominal.affine_mm)
        affine[:3, :3] = np.transpose(self.localiser.scene.axes) @ affine[:3, :3]
        affine[:3, 3] = self.localiser.scene.centre_mm
        encoding = self.setup.encoding
        fields = {
            "grid": encoding.grid if encoding else None,
            "k_space": encoding is not None,
            "coils": hardware.coils,
            "receiver_gain": hardware.receiver_gain,
            "affine_mm": (encoding.affine_mm(affine) if encoding else affine).tolist(),
            "extra": {VOI: affine.tolist()} if encoding else {},
            "manufacturer": "mrsistream",
            "scanner_model": hardware.name,
            "receive_coil": f"virtual, {hardware.coils} channel{'s' * (hardware.coils > 1)}",
            "protocol": f"{self.setup.sequence.name} on {self.setup.phantom.name}"[:256],
        }
        return ScanHeader.parse(nominal.model_dump() | fields, "the simulated header")

    @cached_property
    def _findings(self) -> tuple[Finding, ...]:
        findings = pulse_findings(self.setup.sequence)
        if not self.localiser.signal(Shot(suppress=False)).any():
            findings.append(
                doubt("empty-voxel", "the voxel holds nothing that gives a signal", "see voxel_centre_mm")
            )
        return tuple(findings)

    @cached_property
    def _receiver(self) -> Receiver:
        setup = self.setup
        healthy: dict[Kind, ComplexArray] = {
            "signal": self._scale * self.localiser.signal(Shot()),
            "reference": self._scale * self.localiser.signal(Shot(suppress=False)),
        }
        x, y, z = map(float, self.localiser.scene.centre_mm)
        return Receiver(
            setup,
            time_axis_s(setup.sequence.points, setup.sequence.dwell_s),
            (x, y, z),
            float(np.linalg.norm(healthy["reference"][:, 0])),
            {kind: float(np.abs([fid.real, fid.imag]).max()) for kind, fid in healthy.items()},
            noise_sd(setup.hardware.model_copy(update={"noise_scale": 1.0}), setup.sequence),
        )

    def play(self, readout: Readout, courses: Sequence[Course], seed: int) -> Transient:
        """One readout, which depends on no other."""
        samples = self._spins(readout)
        altering = [course for course in courses if course.artefact.stage is not None]
        altering.sort(key=lambda course: course.artefact.stage or 0)
        self._alter(samples, readout, [one for one in altering if one.artefact.stage != ADC], seed)
        samples += self._noise(readout, seed)
        self._alter(samples, readout, [one for one in altering if one.artefact.stage == ADC], seed)
        condition = readout.shot.condition if readout.kind == "signal" else None
        step = None if readout.kind == "noise" else readout.shot.phase_step
        sequence = self.setup.sequence
        is_cycled = condition is not None and sequence.suppression == "cycling"
        settings = {METCYCLE: sequence.conditions.index(condition)} if is_cycled else {}
        return Transient(samples, readout.kind, condition, step, readout.time_s, readout.shot.cell, settings)

    def _spins(self, readout: Readout) -> ComplexArray:
        sequence, shot = self.setup.sequence, readout.shot
        if readout.kind == "noise":
            return np.zeros((self.setup.hardware.coils, sequence.points), np.complex64)
        if readout.added_water or readout.residual_water != 1:
            water, rest = self.localiser.parts(shot)
            unsuppressed, _ = self.localiser.parts(replace(shot, suppress=False))
            fid = rest + readout.residual_water * water + readout.added_water * unsuppressed
        else:
            fid = self.localiser.signal(shot)
        if readout.ghost:
            fid = fid + self._ghosts.signal(shot, readout.ghost)
        time_s = time_axis_s(sequence.points, sequence.dwell_s)
        envelope = np.exp(-np.pi * readout.broadening_hz * time_s - 1j * np.radians(readout.phase_deg))
        factor = (self._scale * readout.amplitude * envelope).astype(np.complex64)
        return np.ascontiguousarray(fid * factor, np.complex64)

    def _noise(self, readout: Readout, seed: int) -> ComplexArray:
        shape = (self.setup.hardware.coils, 2 * self.setup.sequence.points)
        white = random_stream(seed, "noise", readout.kind, readout.index).standard_normal(shape, np.float32)
        mixed: ComplexArray = self._mixing @ white.view(np.complex64)
        return mixed

    def _alter(self, samples: ComplexArray, readout: Readout, courses: Sequence[Course], seed: int) -> None:
        for course in courses:
            if readout.kind in course.strengths and (
                strength := course.strengths[readout.kind][readout.index]
            ):
                rng = random_stream(seed, course.name, readout.kind, readout.index)
                course.artefact.alter(samples, Hit(strength, readout, self._receiver, rng))


@dataclass(frozen=True, eq=False)
class Acquired:
    """A planned scan. Its samples are computed on demand, and are the same every time."""

    header: ScanHeader
    truth: Truth
    findings: tuple[Finding, ...]
    _scanner: VirtualScanner = field(repr=False)
    _readouts: list[Readout] = field(repr=False)
    _courses: list[Course] = field(repr=False)
    _seed: int

    def __len__(self) -> int:
        """The readouts of all kinds."""
        return len(self._readouts)

    def transients(self) -> Iterator[Transient]:
        """Noise scans, then water references, then the signal."""
        return (self._scanner.play(readout, self._courses, self._seed) for readout in self._readouts)

    def scan(self) -> Scan:
        refuse_too_large(self._scanner.setup)
        return Scan(self.header, tuple(self.transients()), self.findings)


def refuse_too_large(setup: Setup) -> None:
    """Raise if the whole scan is too large to hold. Streaming has no such limit."""
    size = 8 * setup.readouts * setup.hardware.coils * setup.sequence.points
    if size > _MAX_SCAN_BYTES:
        count = "grid, averages" if setup.encoding else "transients"
        raise InputError(
            f"the scan would take {size / 2**30:.2f} GiB, over the limit of {_MAX_SCAN_BYTES / 2**30:g} GiB; "
            f"lower {count}, coils or points, or stream it with --to"
        )


def _refuse_too_large_grid(setup: Setup) -> None:
    """All of k-space is held at once, even for a stream."""
    if setup.encoding:
        size = 8 * math.prod(setup.encoding.grid) * setup.hardware.coils * setup.sequence.points
        if size > _MAX_SCAN_BYTES:
            raise InputError(
                f"k-space would take {size / 2**30:.2f} GiB, over the limit of "
                f"{_MAX_SCAN_BYTES / 2**30:g} GiB; lower grid, coils or points"
            )


def prepared_scanner(sequence: str | Path, phantom: str | Path, settings: Settings = ()) -> VirtualScanner:
    """This thread's last scanner if the files and settings still say the same, and else a new one."""
    scanner = VirtualScanner(sequence, phantom, settings)
    spec = scanner.setup.sequence
    # The setup holds only the names of pulse files; the steps hold their waveforms.
    steps = [(condition, shot_steps(spec, condition)) for condition in spec.conditions]
    key = content_key(scanner.setup, str(spec.folder), steps)
    if getattr(_latest, "key", None) != key:
        _latest.scanner, _latest.key = scanner, key
    latest: VirtualScanner = _latest.scanner
    return latest


def simulate(
    sequence: str | Path,
    phantom: str | Path,
    settings: Settings = (),
    artefacts: Sequence[str] = (),
    seed: int = 0,
) -> Scan:
    """Scan a virtual phantom, as `mrsistream simulate` does.

        scan = simulate("press", "braino", {"te_ms": 35}, artefacts=["drift", "spike:at=7"], seed=1)
        truth = scan.header.extra["SimulationTruth"]

    Args:
        sequence: A shipped name, such as "press", or a TOML file.
        phantom: A shipped name, such as "braino" or "head", or a TOML file.
        settings: What `--set` takes, as a mapping or as "KEY=VALUE" texts.
        artefacts: What `--artefact` takes: "KIND[:KEY=VALUE,...]" texts. `simulate --list` names them.
        seed: The same seed gives the same samples, and the same noise whatever the artefacts.

    Returns:
        The noise scans, the water references and the signal, in that order and with every coil. The truth
        has each signal transient's offsets and what it suffered; docs/reference/simulation.md lists its keys.

    Raises:
        InputError: A name, file, setting or artefact is wrong, or the scan would take over 1 GiB.

    The first call takes seconds. Each thread keeps its last preparation, so put seeds and artefacts in the
    inner loop, and sequences, phantoms and settings in the outer one. Files are read anew at every call.
    """
    scanner = prepared_scanner(sequence, phantom, settings)
    refuse_too_large(scanner.setup)
    return scanner.acquire(artefacts, seed).scan()
