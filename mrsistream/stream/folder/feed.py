"""Turns whole files into the messages of scans, each exactly once, and decides when a series has ended."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from mrsistream.io.dicom.instance import Instance
from mrsistream.model.errors import InputError
from mrsistream.model.finding import advised, remark
from mrsistream.model.scan import Scan, ScanHeader
from mrsistream.stream.folder.state import Part, State, digest
from mrsistream.stream.wire import MAX_TRANSIENTS, End, Message, Numbered, Start, start_warnings

_QUIET_S, _QUIET_TRS = 10.0, 3
AMBIGUOUS = "several series could be the water reference of a scan, so none is used"
_MUST_AGREE = ("dwell_s", "nucleus")


@dataclass(frozen=True, eq=False)
class Pairing:
    """What there is, so far, to serve a series as its water reference."""

    wanted: bool = False
    water: Scan | None = None
    coming: bool = False
    """Whether files that may be its reference are still arriving."""
    files: tuple[Instance, ...] = ()
    """Those of `water`."""
    ambiguous: bool = False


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

    def add_scan(self, scan: Scan, paired: Scan | None = None, along: Iterable[str] = ()) -> None:
        """`paired` is the scan with a reference from elsewhere, whose contents `along` then count as sent.

        A scan that was begun without its reference stays so.
        """
        content = content_of(scan)
        placed = self._state.place_of(content)
        if placed and placed[2]:
            return
        if paired is None or (placed and placed[0] == _name(scan) != _name(paired)):
            paired, along = None, ()
        scan = paired or scan
        name = _name(scan)
        self._state.place(content, name, 0, sent=False)
        self._deliver(Start(scan=name, header=scan.header, warnings=start_warnings(advised(scan.findings))))
        for number, transient in enumerate(scan.transients):
            self._deliver(Numbered(name, number, transient))
        self._deliver(End(scan=name, count=len(scan.transients)))
        self._state.place(content, name, 0, sent=True, along=along)

    def has_sent_scan(self, scan: Scan) -> bool:
        placed = self._state.place_of(content_of(scan))
        return bool(placed and placed[2])

    def has_sent(self, instance: Instance) -> bool:
        placed = self._state.place_of(content_of_file(instance))
        return bool(placed and placed[2])

    def mark_sent(self, instance: Instance) -> None:
        self._state.place(content_of_file(instance), "", 0, sent=True)

    def knows_series(self, instance: Instance) -> bool:
        return bool(self._state.parts_of(digest(instance.series_uid)))

    def is_open(self, instance: Instance) -> bool:
        """Whether more files of its series are awaited."""
        for part in self._state.parts_of(digest(instance.series_uid)):
            if part.stage == "open" and sum(self._state.numbers(part.start.scan).values()) != part.size:
                return True
        return False

    def add_instance(self, instance: Instance, scan: Scan) -> None:
        if self.has_sent(instance):
            return
        (transient,) = scan.transients
        content, series = content_of_file(instance), digest(instance.series_uid)
        if placed := self._state.place_of(content):
            name, number, _ = placed
            part = next(one for one in self._state.parts_of(series) if one.start.scan == name)
        else:
            part = self._part_for(series, instance, scan)
            number = self._number_in(part, instance)
            self._state.place(content, part.start.scan, number, sent=False)
        updated = replace(part, stage="open") if part.stage == "short" else part
        if part.places is not None:  # what will vary is not known yet, so every setting is sent
            places = list(part.places)
            transient = replace(transient, settings=instance.setup.among(places))
            updated = replace(updated, places=places)
        if updated != part:
            self._state.save(updated)
        self._deliver(part.start)  # each time, as the server may have stored the scan as incomplete since
        self._deliver(Numbered(part.start.scan, number, transient))
        self._state.place(content, part.start.scan, number, sent=True)
        self._heard_at[part.start.scan] = time.monotonic()

    def postpone_ends(self) -> None:
        """Silence says nothing while the folder or the server is away."""
        self._heard_at.clear()

    def end_finished(self, as_of: float, pair: Callable[[str], Pairing] = lambda _: Pairing()) -> None:
        """End the series that are whole, or that had been quiet long enough at that monotonic time.

        `pair` looks for the water reference of a `Part.series`. One that lacks it waits out the quiet time.
        """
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
            elif not lacking and part.stage == "ending":
                self._end(part, count)
            elif not lacking and (quiet or count == part.size):
                pairing = pair(part.series)
                if pairing.coming or (pairing.wanted and not pairing.water and not quiet):
                    continue
                water = Scan(part.start.header, ()).with_reference(pairing.water) if pairing.water else None
                tail = (Numbered(name, *one) for one in enumerate(water.transients if water else (), count))
                self._state.save(replace(part, stage="ending"), tail)
                if water:
                    self._report("a series is given another of its study as its water reference")
                elif pairing.ambiguous:
                    self._report(AMBIGUOUS)
                self._end(part, count)

    def _end(self, part: Part, count: int) -> None:
        tail = self._state.tail(part.start.scan)
        try:
            for message in (*tail, End(scan=part.start.scan, count=count + len(tail))):
                self._deliver(message)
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
            scan="watch-" + digest(series, first), header=header, warnings=start_warnings(advised(findings))
        )
        part = Part(start, series, first, size)
        self._state.save(part)
        return part

    def _number_in(self, part: Part, instance: Instance) -> int:
        """Its place by instance number. A file with no usable number of its own goes last."""
        given = self._state.numbers(part.start.scan)
        number = -1 if instance.number is None else instance.number - part.first
        return number if 0 <= number < MAX_TRANSIENTS and number not in given else max(given, default=-1) + 1


def content_of(scan: Scan) -> str:
    samples = (one.samples.tobytes() for one in scan.of_kind("signal") or scan.transients)
    return digest(scan.header.f0_mhz, scan.header.dwell_s, *samples)


def _name(scan: Scan) -> str:
    # A companion file that came while the server was down would change the scan under its id.
    return "watch-" + digest(content_of(scan), scan.header.model_dump_json(), len(scan.transients))


def content_of_file(instance: Instance) -> str:
    return digest(instance.series_uid, instance.number, instance.samples)
