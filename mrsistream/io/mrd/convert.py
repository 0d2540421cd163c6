"""MRD readouts to transients, one at a time, so that a stream and a file give the same scan."""

import math

import numpy as np

from mrsistream.io.mrd.header import MrdHeader, scan_header
from mrsistream.io.mrd.readout import DUMMY, NOISE, PHASE_CORRECTION, Readout
from mrsistream.io.mrd.rules import MrdRules
from mrsistream.io.mrd.settings import Loops
from mrsistream.io.readouts import MIN_REFERENCE_RATIO, NO_REFERENCE, decays_before_centre, rms
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, remark
from mrsistream.model.scan import MIN_POINTS, Kind, ScanHeader, Transient
from mrsistream.model.settings import Settings

MAX_HELD_BYTES, MAX_HELD_READOUTS = 256 * 2**20, 4096

_SIEMENS_TICK_MS = 2.5
_DAY_MS = 86_400_000
_NOT_OF_THE_VOXEL = {
    20: "calibration", 22: "reversed", 23: "navigator", 26: "feedback", 28: "feedback",
    29: "coil-correction", 30: "phase-stabilisation", 31: "phase-stabilisation",
}  # fmt: skip


class Converter:
    """The header is known only at the first signal readout, so noise and references are held until then.

    `header` is set before any transient is returned. `warnings` only grows.
    """

    def __init__(self, xml: bytes, rules: MrdRules) -> None:
        self._mrd, self._rules = MrdHeader(xml), rules
        self._mrd.f0_mhz(rules)  # refuse now, rather than after the first readouts
        self.header: ScanHeader | None = None
        self.findings: list[Finding] = []
        self._held: list[tuple[Readout, Kind]] = []
        self._held_bytes = self._candidates = self._signals = 0
        self._first_signal: Readout | None = None
        self._echo_sample = rules.echo_sample
        self._loops = Loops(self._mrd, rules)
        if rules.conjugate is None and not self._mrd.is_siemens:
            self._note(
                remark(
                    "conjugated",
                    "conjugated as for Siemens",
                    "if the spectrum is mirrored, set the rule conjugate=false",
                )
            )

    def add(self, readout: Readout) -> list[Transient]:
        """The transients that are ready now."""
        if (kind := self._kind(readout)) is None:
            return []
        if kind == "signal" and self._first_signal is None:
            self._first_signal = readout
        self._held.append((readout, kind))
        self._held_bytes += readout.samples.nbytes
        has_room = self._held_bytes < MAX_HELD_BYTES and len(self._held) < MAX_HELD_READOUTS
        return [] if self.header is None and kind != "signal" and has_room else self.flush()

    def flush(self) -> list[Transient]:
        """Whatever is still held. Call it when no more readouts will come."""
        held, self._held, self._held_bytes = self._held, [], 0
        if not held:
            return []
        if self.header is None:
            self.header = self._start(*max(reversed(held), key=lambda one: one[1] != "noise"))
        transients = (self._transient(readout, kind, self.header) for readout, kind in held)
        return [transient for transient in transients if transient is not None]

    def _note(self, finding: Finding) -> None:
        if finding not in self.findings:
            self.findings.append(finding)

    def _kind(self, readout: Readout) -> Kind | None:
        if readout.samples.size == 0 or readout.flagged(DUMMY):
            return None
        if readout.flagged(NOISE):
            return "noise"
        rule, _, value = self._rules.reference.partition(":")
        if rule == "flag" and readout.flagged(int(value)):
            return "reference"
        for flag, name in _NOT_OF_THE_VOXEL.items():
            if readout.flagged(flag) and not (name == "calibration" and readout.flagged(21)):
                self._note(remark("left-out", f"{name} readouts are left out"))
                return None
        if value and readout.counters.get(rule) == int(value):
            return "reference"
        if readout.flagged(PHASE_CORRECTION):
            if rule in ("auto", "phase-correction"):
                return "reference"
            self._note(remark("left-out", "phase-correction readouts are left out"))
            return None
        self._candidates += 1
        return "reference" if rule == "first" and self._candidates <= int(value) else "signal"

    def _start(self, readout: Readout, kind: Kind) -> ScanHeader:
        if not 0 < (dwell_s := self._dwell_s(readout, kind)) < 1:
            raise InputError("readout: sample_time_us: missing or impossible; set the rule dwell_us")
        start, centre = int(readout.head["discard_pre"]), int(readout.head["center_sample"])
        if (
            self._echo_sample is None
            and kind != "noise"
            and decays_before_centre(readout.samples, start, centre)
        ):
            self._echo_sample = 0
            self._note(
                remark(
                    "delay",
                    "center_sample is ignored, as the signal starts well before it",
                    "see echo_sample",
                )
            )
        elif self._echo_sample is None and kind != "noise" and centre == 0 and self._mrd.is_siemens:
            # Siemens' and CMRR's sequences count these points in their fifth ICE parameter.
            top = int(readout.head["user_int"][4])
            if start < top < readout.samples.shape[1] // 4:
                self._echo_sample = top
                self._note(
                    remark(
                        "delay",
                        f"{top} points before the echo top are dropped, by the sequence's own count",
                        "see echo_sample",
                    )
                )
        if (points := self._cropped(readout, kind).shape[1]) < MIN_POINTS:
            raise InputError(
                f"readout: {points} samples are left after center_sample, discard_pre and discard_post, "
                f"and {MIN_POINTS} are needed"
            )
        header, findings = scan_header(self._mrd, readout, points, dwell_s, self._rules)
        self.findings += findings
        return header

    def _dwell_s(self, readout: Readout, kind: Kind) -> float:
        if self._rules.dwell_us and kind != "noise":
            return self._rules.dwell_us / 1e6
        return float(str(readout.head["sample_time_us"])) / 1e6  # 83.3, where the float32 is 83.30000305

    def _cropped(self, readout: Readout, kind: Kind) -> ComplexArray:
        head = readout.head
        echo = int(head["center_sample"]) if self._echo_sample is None else self._echo_sample
        start = max(int(head["discard_pre"]), 0 if kind == "noise" else echo)
        return readout.samples[:, start : max(readout.samples.shape[1] - int(head["discard_post"]), 0)]

    def _transient(self, readout: Readout, kind: Kind, header: ScanHeader) -> Transient | None:
        samples, dwell_s = self._cropped(readout, kind), self._dwell_s(readout, kind)
        if self._rules.conjugate is not False:
            samples = np.conj(samples)
        if kind != "signal" and (len(samples) != header.coils or samples.shape[1] < MIN_POINTS):
            self._note(
                remark("left-out", f"{kind} readouts with other coils or hardly any samples are left out")
            )
            return None
        if not math.isclose(dwell_s, header.dwell_s, rel_tol=1e-4):
            if kind != "noise":
                self._note(
                    remark(
                        "left-out", f"{kind} readouts with another dwell time than the scan's are left out"
                    )
                )
                return None
            if self._mrd.is_siemens and _is_made_up(dwell_s, readout.samples.shape[1]):
                self._note(
                    remark(
                        "noise",
                        "the noise readouts have the dwell time that siemens_to_ismrmrd makes up, "
                        "and are taken to have the scan's",
                    )
                )
            elif 0 < dwell_s < 1:  # the variance of white noise is proportional to the bandwidth
                with np.errstate(all="ignore"):
                    samples = samples * math.sqrt(dwell_s / header.dwell_s)
                self._note(
                    remark(
                        "noise", "the noise readouts have another dwell time, and are scaled to the scan's"
                    )
                )
        first = self._first_signal
        if kind == "signal" and first is not None:
            transient = Transient(
                samples,
                condition=self._condition(readout),
                time_s=self._time_s(readout, first),
                settings=self._settings(readout, first),
            )
            self._signals += 1
            return transient
        # Nothing says whether suppression was off for a phase-correction scan; if it was on, it misleads.
        is_doubtful = kind == "reference" and self._rules.reference == "auto"
        if is_doubtful and first and not rms(readout.samples) > MIN_REFERENCE_RATIO * rms(first.samples):
            self._note(NO_REFERENCE)
            return None
        return Transient(samples, kind, settings=self._settings(readout, None) if kind == "reference" else {})

    def _condition(self, readout: Readout) -> str | None:
        if not (edit := self._rules.edit):
            return None
        step = self._signals if edit == "alternate" else readout.counters[edit]
        return self._rules.conditions[step % len(self._rules.conditions)]

    def _settings(self, readout: Readout, first: Readout | None) -> Settings:
        settings = self._loops.settings(readout, first)
        for finding in self._loops.findings:
            self._note(finding)
        return settings

    def _time_s(self, readout: Readout, first: Readout) -> float | None:
        tick_ms = self._rules.tick_ms or (_SIEMENS_TICK_MS if self._mrd.is_siemens else None)
        ticks = int(readout.head["acquisition_time_stamp"]) - int(first.head["acquisition_time_stamp"])
        if tick_ms is None or (ticks == 0 and readout is not first):  # a client with no clock
            return None
        return ticks * tick_ms % _DAY_MS / 1000  # the clock starts again at midnight


def _is_made_up(dwell_s: float, points: int) -> bool:
    """siemens_to_ismrmrd gives noise the dwell time of an imaging sequence's, from its length alone."""
    guesses_us = (1e6 / points / 130, 1e7 / points / 130, 76_800 // points / 10)  # VB, in two releases; VD
    return any(math.isclose(dwell_s * 1e6, guess, rel_tol=1e-5) for guess in guesses_us)
