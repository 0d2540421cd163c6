"""Runs every check for a fault: on each transient as it comes, and on the finished average."""

from collections import deque
from statistics import median

import numpy as np

from mrsistream.assess.faults.change import find_additions
from mrsistream.assess.faults.clipping import CLIPPED_REFERENCE, clipped_samples, clipping_seen
from mrsistream.assess.faults.coil import CoilCheck
from mrsistream.assess.faults.course import RECENT, START, Course, Tally
from mrsistream.assess.faults.eddy import find_eddy
from mrsistream.assess.faults.ghost import find_ghost
from mrsistream.assess.faults.interference import find_interference, find_known_tone, tones_in_noise
from mrsistream.assess.faults.lipid import covers_fat, find_lipid, is_fat_and_water
from mrsistream.assess.faults.sighting import Latch, Sighting, largest
from mrsistream.assess.faults.spike import WATCH, spike_energy, spikes_seen
from mrsistream.assess.faults.view import FEWEST_POINTS, View, view_of
from mrsistream.averaging.results import Result, Verdict
from mrsistream.dsp.eddy import klose
from mrsistream.dsp.noise import acquired_points
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.dsp.water import is_unsuppressed
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.finding import Finding
from mrsistream.model.scan import ScanHeader, Transient

_CODES = ("clipping", "coil", "interference", "spike", "lipid", "ghost", "eddy")
"""Causes before what they can look like."""
_MIMICS = {
    "eddy": ("clipping", "interference", "lipid", "ghost"),
    "ghost": ("eddy", "spike"),
    "interference": ("spike",),
}
"""A code is left out beside a larger sighting of one of these, which can look like it."""
_MOST_COURSES = 8
_LASTS, _KEPT = 8, 64  # transients for which a condition that has ceased to come still counts
_SUPPRESSED = 4.0  # the reference's signal over the scan's
_MOST_ROWS = 256
_EARLY_S = 0.15


class FaultChecks:
    """What it finds depends only on the transients and their order."""

    def __init__(self, header: ScanHeader) -> None:
        self._header = header
        self._latches = {code: Latch() for code in _CODES}
        self._coil = CoilCheck(header.coils)
        self._courses: dict[str | None, Course] = {}
        self._index = -1
        self._points = 0
        self._metabolites = False
        self._looked = False
        self._widths_hz: deque[float] = deque(maxlen=2 * RECENT)
        self._clipped: deque[int] = deque(maxlen=RECENT - 1)
        self._clipped_sum = self._accepted = 0
        self._reference_clipped = False
        self._eddy_correction: ComplexArray | None = None
        self._tones_hz: list[float] = []
        self._known_tone: Sighting | None = None
        self._reference_size = 0.0

    def add_calibration(self, transient: Transient) -> None:
        """A readable noise scan or water reference."""
        samples, header = transient.samples, self._header
        if transient.kind == "noise":
            self._tones_hz = tones_in_noise(samples, header.dwell_s)
            return
        self._reference_clipped |= clipped_samples(samples) > 0
        self._coil.add_reference(samples)
        self._reference_size = max(self._reference_size, _size(samples))
        if self._eddy_correction is None:
            water = samples[np.abs(samples[:, :32]).sum(axis=1).argmax()]
            self._eddy_correction = klose(np.ones(header.points, np.complex64), water, header.dwell_s)

    def observe(self, transient: Transient, verdict: Verdict, aligned: ComplexArray | None) -> list[Finding]:
        """The faults that last, or that still spoil the average. `aligned` is the coil-combined transient."""
        self._clipped.append(clipped_samples(transient.samples))
        if verdict.accepted:
            self._accepted += 1
            self._clipped_sum += self._clipped[-1]
        self._index = verdict.index
        self._known_tone = find_known_tone(transient.samples, self._tones_hz, self._header)
        one = None if aligned is None else self._first_tally(aligned)
        self._coil.observe(transient.samples, self._expected(verdict), bool(one and one.spike_energy > WATCH))
        if one:
            self._follow(one, verdict, transient)
        courses = [course for course in self._courses.values() if self._index - course.last_index < _KEPT]
        for code, sighting in self._by_code([one for course in courses for one in course.in_average]).items():
            self._latches[code].update(sighting, verdict.index)
        return [latch.shown for latch in self._latches.values() if latch.shown]

    def conclude(self, result: Result) -> list[Finding]:
        """The faults of the finished scan. It changes nothing, and may be asked in mid-scan too."""
        found = self._by_code(self._in_result(result))
        return list(filter(None, (self._latches[code].conclude(found[code]) for code in _CODES)))

    def unchecked(self) -> list[str]:
        ghosts = self._looked and self._metabolites
        waiting = any(course.cycled and course.awaits_cycle for course in self._courses.values())
        looked_at = {
            "coil elements": self._coil.could_look and self._header.coils > 1,
            "fat": (ghosts and covers_fat(self._header)) or self._header.nucleus != "1H",
            "stray echoes": ghosts and not waiting,
            "interference": self._looked,
            "spikes": self._looked,
            "eddy currents": self._looked,
        }
        return [name for name, looked in looked_at.items() if not looked]

    def _expected(self, verdict: Verdict) -> ComplexArray | None:
        """The start of this transient's FID, going by those before it."""
        if self._header.coils == 1 or (course := self._courses.get(verdict.condition)) is None:
            return None
        known = course.accepted if course.accepted and course.accepted.count >= RECENT else course.recent
        if known is None:
            return None
        early = known.fid[: max(round(_EARLY_S / self._header.dwell_s), 16)]
        return remove_offsets(early, self._header.dwell_s, -(verdict.frequency_offset_hz or 0.0))

    def _first_tally(self, aligned: ComplexArray) -> Tally | None:
        if self._points < FEWEST_POINTS:
            self._points = acquired_points(aligned)
        return self._tally(aligned) if self._points >= FEWEST_POINTS else None

    def _follow(self, one: Tally, verdict: Verdict, transient: Transient) -> None:
        course = self._courses.pop(verdict.condition, Course())
        self._courses[verdict.condition] = course  # the latest comes last
        if len(self._courses) > _MOST_COURSES:
            del self._courses[next(iter(self._courses))]
        course.add(one, verdict.accepted, transient.phase_step)
        course.last_index = verdict.index
        if verdict.linewidth_hz and verdict.accepted:
            self._widths_hz.append(verdict.linewidth_hz)
        if (recent := course.recent) is None:
            return
        if not self._looked or (not self._metabolites and course.count in (RECENT, 4 * RECENT)):
            self._metabolites = self._is_suppressed(recent.mean, transient)
        # A look costs as much as the averaging, so a calm scan gets one at every other transient.
        calm = (
            course.count > 2 * RECENT
            and verdict.accepted
            and not any(one.shown for one in self._latches.values())
        )
        if not calm or course.count % 2:
            course.lasting = [
                *self._look(recent, course, course.start if course.count > START else None),
                spikes_seen(course.recent_spike_energy),
            ]
        if (accepted := course.accepted) and course.count % (2 * RECENT if calm else RECENT) == 0:
            energy = accepted.spike_energy / (accepted.count + RECENT)
            course.in_average = [*self._look(accepted, course), spikes_seen(energy)]

    def _is_suppressed(self, fid: ComplexArray, transient: Transient) -> bool:
        header = self._header
        if header.nucleus != "1H" or header.water_suppressed is False:
            return False
        if self._reference_size > _SUPPRESSED * _size(transient.samples):
            return True
        if (view := view_of(fid, header, True)) is None or is_unsuppressed(view.fid, header):
            return False
        return header.water_suppressed or not is_fat_and_water(view)

    def _tally(self, fid: ComplexArray) -> Tally:
        return Tally.of(fid, self._points, spike_energy(fid[: self._points]))

    def _view(self, fid: ComplexArray) -> View | None:
        return view_of(fid, self._header, self._metabolites)

    def _look(self, tally: Tally, course: Course, start: Tally | None = None) -> list[Sighting]:
        if (view := self._view(tally.mean)) is None:
            return []
        self._looked = True
        whole = None if course.awaits_cycle else view
        if course.cycled and course.cycle is not None:
            whole = self._view(course.cycle)
        found = self._tones_and_fat(view, tally)
        if whole:
            found += (find_ghost(whole), find_eddy(whole, self._eddy_correction))
        if start and start.count > RECENT and not course.cycled:
            found += tuple(find_additions(view, start.mean))
        return list(filter(None, found))

    def _tones_and_fat(self, view: View, tally: Tally) -> tuple[Sighting | None, ...]:
        width_hz = median(self._widths_hz) if self._widths_hz else None
        tone = find_interference(view, tally.powers / tally.count, tally.count, width_hz, self._tones_hz)
        return tone, find_lipid(view)

    def _in_result(self, result: Result) -> list[Sighting]:
        found: list[Sighting | None] = []
        if self._points < FEWEST_POINTS:
            return []
        for name, averages in list(result.averages.items())[:_MOST_COURSES]:
            rows = averages.aligned[:: -(-len(averages.aligned) // _MOST_ROWS) or 1]
            if not len(rows) or (view := self._view(averages.screened)) is None:
                continue
            tally = sum(map(self._tally, rows[1:]), self._tally(rows[0]))
            found += [*self._tones_and_fat(view, tally), spikes_seen(tally.spike_energy / tally.count)]
            course = self._courses.get(name)
            if not (course and course.cycled and course.awaits_cycle):
                found.append(find_ghost(view))
        if result.fid is not None and (corrected := self._view(result.fid)):
            found.append(find_eddy(corrected))
        return list(filter(None, found))

    def _by_code(self, in_average: list[Sighting]) -> dict[str, Sighting | None]:
        """With what lasts, and with what only the transients by coil show."""
        lasting = min(self._clipped, default=0) if len(self._clipped) < 3 else median(self._clipped)
        courses = [course for course in self._courses.values() if self._index - course.last_index < _LASTS]
        found = [
            clipping_seen(max(lasting, self._clipped_sum / max(self._accepted, 1))),
            CLIPPED_REFERENCE if self._reference_clipped else None,
            self._coil.sighting(),
            self._known_tone,
            *in_average,
            *(one for course in courses for one in course.lasting),
        ]
        seen = [one for one in found if one]
        sizes = {code: max((one.size for one in seen if one.code == code), default=0) for code in _CODES}
        mimicked = {
            code
            for code, causes in _MIMICS.items()
            if max(map(sizes.__getitem__, causes)) > max(sizes[code], 1)
        }
        return {
            code: largest(*(one for one in seen if one.code == code and code not in mimicked))
            for code in _CODES
        }


def _size(samples: ComplexArray) -> float:
    return float(np.abs(samples[:, :32]).sum())
