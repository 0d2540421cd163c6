"""Turns whole files into the messages of scans, each exactly once, and decides when a series has ended."""

import time
from collections.abc import Callable
from dataclasses import replace

from mrsistream.io.dicom.series import Instance
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark, sentences
from mrsistream.model.scan import Scan, ScanHeader
from mrsistream.stream.folder.state import Part, State, digest
from mrsistream.stream.wire import MAX_TRANSIENTS, End, Message, Numbered, Start

_QUIET_S, _QUIET_TRS = 10.0, 3
_MUST_AGREE = ("dwell_s", "nucleus")


class Feed:
    """Scan ids and numbers follow from the data, so what is repeated after a crash is an exact repeat."""

    def __init__(
        self,
        state: State,
        deliver: Callable[[Message], object],
        report: Callable[[str], None],
        quiet_s: float | None,
    ) -> None:
        self._state, self._deliver, self._report, self._quiet_s = state, deliver, report, quiet_s
        self._heard_at: dict[str, float] = {}

    def quiet_s(self, header: ScanHeader | None = None) -> float:
        if self._quiet_s is not None:
            return self._quiet_s
        return max(_QUIET_S, _QUIET_TRS * ((header and header.tr_ms) or 0) / 1000)

    def add_scan(self, scan: Scan) -> None:
        samples = (one.samples.tobytes() for one in scan.of_kind("signal") or scan.transients)
        content = digest(scan.header.f0_mhz, scan.header.dwell_s, *samples)
        if self._state.place_of(content):
            return
        # A companion file that came while the server was down would change the scan under its id.
        name = "watch-" + digest(content, scan.header.model_dump_json(), len(scan.transients))
        self._deliver(Start(scan=name, header=scan.header, warnings=tuple(sentences(scan.findings))))
        for number, transient in enumerate(scan.transients):
            self._deliver(Numbered(name, number, transient))
        self._deliver(End(scan=name, count=len(scan.transients)))
        self._state.place(content, name, 0, sent=True)

    def has_sent(self, instance: Instance) -> bool:
        placed = self._state.place_of(_content(instance))
        return bool(placed and placed[2])

    def mark_sent(self, instance: Instance) -> None:
        self._state.place(_content(instance), "", 0, sent=True)

    def knows_series(self, instance: Instance) -> bool:
        return bool(self._state.parts_of(digest(instance.series_uid)))

    def add_instance(self, instance: Instance, scan: Scan) -> None:
        if self.has_sent(instance):
            return
        (transient,) = scan.transients
        content, series = _content(instance), digest(instance.series_uid)
        if placed := self._state.place_of(content):
            name, number, _ = placed
            part = next(one for one in self._state.parts_of(series) if one.start.scan == name)
        else:
            part = self._part_for(series, instance, scan)
            number = self._number_in(part, instance)
            self._state.place(content, part.start.scan, number, sent=False)
        if part.stage == "short":
            self._state.save(replace(part, stage="open"))
        self._deliver(part.start)  # each time, as the server may have stored the scan as incomplete since
        self._deliver(Numbered(part.start.scan, number, transient))
        self._state.place(content, part.start.scan, number, sent=True)
        self._heard_at[part.start.scan] = time.monotonic()

    def postpone_ends(self) -> None:
        """Silence says nothing while the folder or the server is away."""
        self._heard_at.clear()

    def end_finished(self, as_of: float) -> None:
        """End the series that are whole, or that had been quiet long enough at that monotonic time."""
        for part in self._state.unfinished_parts():
            name, now = part.start.scan, time.monotonic()
            numbers = self._state.numbers(name)
            count = max(max(numbers, default=0) + 1, part.size or 0)
            lacking = count - sum(numbers.values())
            quiet = as_of - self._heard_at.setdefault(name, now) >= self.quiet_s(part.start.header)
            if lacking and quiet:
                # With no end, the server stores it as incomplete, and reopens it for a late file.
                self._state.save(replace(part, stage="short"))
                self._report(f"a series lacks {lacking} of its {count} files; they are added if they come")
            elif not lacking and (quiet or count == part.size or part.stage == "ending"):
                self._end(part, count)

    def _end(self, part: Part, count: int) -> None:
        self._state.save(replace(part, stage="ending"))
        try:
            self._deliver(End(scan=part.start.scan, count=count))
        except InputError as error:
            self._report(f"a series cannot be ended: {error}")
        self._state.save(replace(part, stage="closed"))
        self._heard_at.pop(part.start.scan, None)

    def _part_for(self, series: str, instance: Instance, scan: Scan) -> Part:
        header, findings, first, size = scan.header, scan.findings, 1, instance.series_size
        if earlier := self._state.parts_of(series):
            last = earlier[-1]
            if last.stage in ("open", "short"):
                for key in _MUST_AGREE:
                    if getattr(header, key) != getattr(last.start.header, key):
                        raise InputError(f"{key}: differs from that of the other files of its series")
                return last
            first, size = last.first + len(self._state.numbers(last.start.scan)), None
            header = header.model_copy(update={"expected_transients": None})
            findings += (
                remark(
                    "incomplete",
                    f"continues a series whose first {first - 1} files were stored as an earlier scan",
                ),
            )
        start = Start(
            scan="watch-" + digest(series, first), header=header, warnings=tuple(sentences(findings))
        )
        part = Part(start, series, first, size)
        self._state.save(part)
        return part

    def _number_in(self, part: Part, instance: Instance) -> int:
        """Its place by instance number. A file with no usable number of its own goes last."""
        given = self._state.numbers(part.start.scan)
        number = -1 if instance.number is None else instance.number - part.first
        return number if 0 <= number < MAX_TRANSIENTS and number not in given else max(given, default=-1) + 1


def _content(instance: Instance) -> str:
    return digest(instance.series_uid, instance.number, instance.samples)
