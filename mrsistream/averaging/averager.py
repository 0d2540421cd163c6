"""The online averager: feed it a transient, ask for the current result.

Each transient is held against a target drawn from those before it. Each time that the scan has about
doubled, the target is drawn anew from a sample, and the arrivals that follow each revise a few old
verdicts. So no transient waits long, however long the scan.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from mrsistream.averaging.accumulate import all_verdicts, to_verdict, waiting_verdict
from mrsistream.averaging.alignment import (
    Row,
    Target,
    accepted,
    align_and_screen,
    anchor,
    review,
    settle,
    spread,
)
from mrsistream.averaging.change import Change, find_change
from mrsistream.averaging.coil_combination import Combiner
from mrsistream.averaging.faults import fault_of
from mrsistream.averaging.parts import Part, part_at
from mrsistream.averaging.results import Result, Verdict
from mrsistream.averaging.schemes.declared import labels_of
from mrsistream.averaging.schemes.layout import Layout, lay_out
from mrsistream.averaging.schemes.phase_cycle import readmit_cancelling
from mrsistream.averaging.schemes.shots import Shot
from mrsistream.averaging.schemes.sorter import Sorter
from mrsistream.averaging.snapshot import Snapshot, freeze
from mrsistream.averaging.transient_linewidth import WidthCalibration, calibrate_linewidth, measure_transients
from mrsistream.dsp.offsets import remove_offsets
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.choices import SchemeChoice
from mrsistream.model.errors import InputError, check_type
from mrsistream.model.finding import Finding, remark
from mrsistream.model.given import with_given
from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.model.scheme import Scheme
from mrsistream.model.settings import Settings
from mrsistream.spectrum.options import Options
from mrsistream.spectrum.peak_identification import check_peak

_LIVE_SAMPLE = 20
_REVISED_AT_ONCE = 2
_MOST_LOOKS = 3


class Averager:
    """Combines, aligns, judges and averages the transients of one scan as they arrive.

    Give each `Transient` to `add`, ask for `result()` or `verdicts` at any time, and call `finish()` at the
    end. The result depends only on the transients and their order. Use it from one thread at a time.
    """

    header: ScanHeader
    """As given; not to be changed, like `options`."""
    options: Options

    def __init__(self, header: ScanHeader, options: Options | None = None) -> None:
        options = Options() if options is None else options
        check_type("header", header, ScanHeader)
        check_type("options", options, Options)
        header = with_given(header, options)
        check_peak(options.peak, header)  # now, rather than when the scan is over
        if header.grid is not None:
            size = " x ".join(map(str, header.grid))
            raise InputError(f"grid: {size} voxels cannot be averaged as one; use `mrsistream mrsi maps`")
        self.header = header
        self.options = options
        self._combiner = Combiner(header)
        self._count = 0
        self._rows: list[Row] = []
        self._stale: list[Row] = []
        self._unreadable: list[Verdict] = []
        self._targets: dict[str | None, Target] = {}
        self._calibrations: dict[str | None, WidthCalibration | None] = {}
        self._layout = Layout()
        self._reference_labels: list[tuple[str | None, Settings]] = []
        self._latest_hz: dict[str | None, float] = {}
        self._next_review = 1
        self._review_due = False
        self._sorter = Sorter(header, options)
        self._final: Result | None = None
        self._parts: tuple[Part, ...] = ()
        self._suspected: Change | None = None
        self._unfinished: str | None = None
        self._findings: list[Finding] = []

    def add(self, transient: Transient) -> Verdict | None:
        """Take in a transient, and give the verdict on it; None for a reference or a noise scan.

        Samples that are not finite or do not fit the header never raise: the verdict gives the cause, and
        the scan goes on. After `finish` this raises an InputError.
        """
        check_type("transient", transient, Transient)
        if self._final is not None:
            raise InputError("the scan is finished, and takes no more transients; make a new Averager")
        self._catch_up()
        fault = fault_of(transient, self.header)
        if transient.kind != "signal":
            self._add_calibration(transient, fault)
            return None
        index = self._count
        self._count += 1
        if fault:
            self._unreadable.append(
                Verdict(index, fault, None, None, transient.condition, time_s=transient.time_s)
            )
            return self._unreadable[-1]

        fid = self._combiner.add_signal(index, transient.samples)
        shot = Shot(index, fid, *labels_of(transient), transient.phase_step, transient.time_s)
        if self._sorter.add(shot):
            self._sort_anew()
            self._review(most=_LIVE_SAMPLE)
            return self.verdicts[index]
        if (row := self._sorter.row_of(shot)) is None:
            return waiting_verdict(shot, None)
        self._rows.append(row)
        row.frequency_hz = self._latest_hz.get(row.condition, 0.0)
        if len(self._rows) >= self._next_review:
            if row.condition in self._targets:
                self._align_and_screen([row], row.condition)
                self._review_due = True
                return to_verdict(row, self._layout.links)
            self._review(most=_LIVE_SAMPLE)
            row = self._rows[-1]
        elif row.condition not in self._targets:
            self._targets[row.condition] = review([row], self.header)
            self._calibrate([row], row.condition)
            self._review_due = len(self._rows) <= _LIVE_SAMPLE  # a new step may be the one to measure
        else:
            revised = [self._stale.pop() for _ in range(min(len(self._stale), _REVISED_AT_ONCE))]
            self._combiner.recombine(revised)
            for name, rows in _by_condition([row, *revised]).items():
                self._align_and_screen(rows, name)
        if row.reason is None:
            self._latest_hz[row.condition] = row.frequency_hz
        return to_verdict(row, self._layout.links)

    def _catch_up(self) -> None:
        if self._review_due:
            self._review_due = False
            self._review(most=_LIVE_SAMPLE)
            if (row := self._rows[-1]).reason is None:
                self._latest_hz[row.condition] = row.frequency_hz

    @property
    def verdicts(self) -> tuple[Verdict, ...]:
        """The current verdict on every signal transient. It can differ from the one that `add` gave."""
        return all_verdicts(self._rows, self._layout.links, self._rowless())

    def _rowless(self) -> tuple[Verdict, ...]:
        """Those that could not be read, and those whose cycle is not whole."""
        return (
            *self._unreadable,
            *(waiting_verdict(shot, self._unfinished) for shot in self._sorter.cycles.waiting),
        )

    def _current_findings(self) -> tuple[Finding, ...]:
        return (*self._findings, *self._sorter.findings, *self._layout.findings)

    def _snapshot(self) -> Snapshot:
        return Snapshot(
            self.header,
            self.options,
            rows=freeze(self._rows),
            rowless=self._rowless(),
            layout=replace(self._layout, scheme=self._sorter.scheme, steps=dict(self._sorter.steps)),
            target=self._targets.get(self._layout.measured),
            references=tuple(zip(self._combiner.references, self._reference_labels, strict=True)),
            parts=self._parts,
            coil_weights=self._combiner.weights,
            coil_step=self._combiner.describe(),
            findings=self._current_findings(),
        )

    def result(self) -> Result:
        """The averages and their measures as they stand.

        Asking changes nothing, but costs far more than `add`, as the average is corrected and measured anew.
        """
        return self._final or self._snapshot().result()

    def finish(self) -> Result:
        """End the scan: refine weights, offsets and verdicts with all of it in view, and give the result.

        A second call gives the same result.
        """
        if self._final is not None:
            return self._final
        self._settle()
        self._final = self.result()
        return self._final

    def _settle(self) -> None:
        self._catch_up()
        self._unfinished = "incomplete cycle"
        if self._sorter.end():
            self._sort_anew()
        if self._rows:
            self._review(looks=_MOST_LOOKS)
            self._review(afresh=False, looks=0)
            self._review(afresh=False, looks=0)
            groups = _by_condition(self._rows)
            for name, rows in groups.items():
                if template := self._targets[name].template:
                    self._findings += readmit_cancelling(rows, template)
            if change := find_change(
                groups[self._layout.measured], self._targets[self._layout.measured], self._suspected
            ):
                judged = (
                    groups
                    if self._layout.scheme.kind != "series"
                    else {self._layout.measured: groups[self._layout.measured]}
                )
                self._parts, finding = part_at(
                    change, judged, self._layout.measured, self._targets, self.header
                )
                self._findings.append(finding)
            for name, rows in groups.items():
                self._calibrate(rows, name, final=True)
                if template := self._targets[name].template:
                    settle(rows, template)
                anchor(rows)
            self._lay_out(groups, final=True)

    def _align_and_screen(self, rows: list[Row], name: str | None) -> None:
        align_and_screen(rows, self._targets[name])
        measure_transients([row for row in rows if row.linewidth_hz is None], self._calibrations[name])

    def _calibrate(self, reviewed: list[Row], name: str | None, *, final: bool = False) -> None:
        self._calibrations[name] = calibrate_linewidth(reviewed, self._targets[name], self.header)
        # A reading stands until the end, unless it came from the calibration on a very few transients.
        again = final or len(self._rows) <= _LIVE_SAMPLE
        measure_transients(
            [row for row in reviewed if again or row.linewidth_hz is None], self._calibrations[name]
        )

    def _add_calibration(self, transient: Transient, fault: str | None) -> None:
        references = self._combiner.references
        if transient.kind == "reference" and references and references[0].shape != transient.samples.shape:
            fault = fault or "its length is not that of the first"
        if fault:
            finding = remark("left-out", f"A {transient.kind} transient was left out: {fault}.")
            self._findings += [finding] * (finding not in self._findings)
        elif transient.kind == "noise":
            self._combiner.add_noise(transient.samples.copy())
        else:
            references.append(transient.samples.copy())
            self._reference_labels.append(labels_of(transient))

    def _review(self, most: int | None = None, *, afresh: bool = True, looks: int = 2) -> None:
        """Draw new targets from up to `most` rows. The others become stale, and wait their turn.

        The rows are sorted anew, at most `looks` times, if they turn out to be of other kinds.
        """
        if not (count := len(self._rows)):
            return
        self._next_review = max(4, count + min(count, 16)) if count < 48 else 2 * count
        groups = _by_condition(self._rows)
        samples = {
            name: [rows[at] for at in spread(len(rows), max(most // len(groups), 8) if most else count)]
            for name, rows in groups.items()
        }
        target = self._targets.get(self._layout.measured)
        guides = samples.get(self._layout.measured) or self._rows
        self._combiner.improve(accepted(guides) or guides, target.template if target else None)
        for name, sample in samples.items():
            self._combiner.recombine(sample)
            anchor(groups[name])
            self._targets[name] = review(sample, self.header, afresh=afresh)
            if most:  # the end of the scan calibrates once, after its last review
                self._calibrate(sample, name)
            self._latest_hz[name] = (accepted(groups[name]) or sample)[-1].frequency_hz
        reviewed = {row.index for sample in samples.values() for row in sample}
        # Popped from the end: rejected rows first, as they have the most to gain, then the oldest.
        self._stale = sorted(
            (row for row in self._rows[::-1] if row.index not in reviewed),
            key=lambda row: row.reason is not None,
        )

        self._lay_out(samples)
        if not looks or (most and count > 2 * most):
            return
        for shot in self._sorter.shots.all if self._sorter.cycles.signs else ():
            shot.fid = self._combiner.combined(shot.index, shot.fid)
        target, links = self._targets[self._layout.measured], self._layout.links
        if self._sorter.look_at_cycles(self._rows) or self._sorter.look(
            self._rows, target, links, final=not most
        ):
            self._sort_anew()
            self._review(most, looks=looks - 1)

    def _lay_out(self, groups: dict[str | None, list[Row]], *, final: bool = False) -> None:
        self._layout = lay_out(
            groups, self._targets, self._sorter.scheme, self._sorter.steps, self.header, final
        )

    def _sort_anew(self) -> None:
        """A row that is the same as before keeps its offsets, as a start."""
        earlier, links = {row.shots: row for row in self._rows}, self._layout.links
        self._rows, self._stale, self._targets, self._layout = self._sorter.rows(), [], {}, Layout()
        for row in self._rows:
            if old := earlier.get(row.shots):
                row.fid, row.frequency_hz = old.fid, old.frequency_hz + links.get(old.condition, (0, 0))[0]
                row.phase_rad = old.phase_rad


class StreamAverager(Averager):
    """The averager with what a server needs to keep slow work out of a transient's way."""

    @property
    def review_due(self) -> bool:
        return self._review_due

    def catch_up(self) -> None:
        """Draw the target anew if that is due. Call it between transients, or the next one waits for it."""
        self._catch_up()

    @property
    def scheme(self) -> Scheme:
        return self._sorter.scheme

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Those that are known without working out a result."""
        return self._current_findings()

    def suspect_move(self, change: Change | None) -> None:
        """Where the scan was seen to move for good. `finish` parts it there, unless it finds a change."""
        self._suspected = change

    def newest(self, verdict: Verdict) -> ComplexArray | None:
        """The transient that was just added, coil-combined and aligned; None if it completes no row."""
        if not self._rows or (row := self._rows[-1]).index != verdict.index:
            return None
        offsets = verdict.frequency_offset_hz or 0.0, math.radians(verdict.phase_offset_deg or 0.0)
        return remove_offsets(row.fid, self.header.dwell_s, *offsets)

    def snapshot(self) -> Snapshot:
        """The scan as it stands, at little cost, for another thread or process to work out the result."""
        return self._snapshot()


def _by_condition(rows: list[Row]) -> dict[str | None, list[Row]]:
    groups: dict[str | None, list[Row]] = {}
    for row in rows:
        groups.setdefault(row.condition, []).append(row)
    return groups


def find_scheme(scan: Scan, asked: SchemeChoice = "auto") -> tuple[Scheme, list[Finding]]:
    """As the averager finds it. The samples are looked at only where the labels do not tell."""
    options, signals = Options(scheme=asked), scan.of_kind("signal")
    sorter = Sorter(scan.header, options)
    for index, transient in enumerate(signals):
        sorter.add(Shot(index, transient.samples[0, :1], *labels_of(transient)))
    sorter.end()
    sorter.rows()
    if scan.header.grid and not sorter.is_labelled:
        return Scheme(), []
    if sorter.is_labelled or len(signals) < 2:
        return sorter.scheme, []
    averager = Averager(scan.header, options)
    for transient in scan.transients:
        averager.add(transient)
    averager._settle()
    return averager._sorter.scheme, averager._sorter.findings


def average_scan(
    scan: Scan, options: Options | None = None, on_transient: Callable[[], object] | None = None
) -> Result:
    """Feed a whole scan to an averager and finish it. `on_transient` is called after each, for progress."""
    averager = Averager(scan.header, options)
    for transient in scan.transients:
        averager.add(transient)
        if on_transient:
            on_transient()
    result = averager.finish()
    return replace(result, findings=scan.findings + result.findings)
