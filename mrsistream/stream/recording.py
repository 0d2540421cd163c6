"""A scan in progress: its journal, its analysis in number order, and its way into the store."""

import time
from dataclasses import asdict

from mrsistream.assess.assessor import AssessedResult
from mrsistream.averaging.results import Result
from mrsistream.io.store.folder import Folder
from mrsistream.io.store.scan_file import Entry, Results, write_scan
from mrsistream.model.finding import doubt
from mrsistream.model.scan import Scan, Transient
from mrsistream.mrsi.screening import GridResult
from mrsistream.stream.analysis import Analysis, analysis_failure
from mrsistream.stream.events import NOT_JUDGED, Event, Stored
from mrsistream.stream.grid_analysis import AssessedGrid, GridAnalysis
from mrsistream.stream.journal import Journal
from mrsistream.stream.wire import Numbered

_OVERHEAD_BYTES = 4096  # HDF5's own, per transient, at the most
_GAP_S = 2.0  # that live verdicts wait for a missing transient


class Recording:
    """Used by one thread at a time: the intake's, and then the one that runs `store`."""

    def __init__(self, journal: Journal) -> None:
        self.journal, self.name = journal, journal.path.stem
        self.events: list[Event] = []
        self.heard_at = time.monotonic()
        self.count: int | None = None
        """The number of transients, once the sender has told it."""
        self._at_hand: dict[int, Transient] = {}  # the next to analyse, to spare reading it back
        self._gap_at: float
        self._told = set(journal.numbers())
        self._restart_analysis()

    @property
    def behind(self) -> bool:
        """Whether a review is due, the next transient is there, or a later one has waited long enough."""
        if self.review_due or self._next in self.journal:
            return True
        if len(self.journal) == self._analysed or self.journal.numbers()[-1] < self._next:
            return False
        self._gap_at = self._gap_at or time.monotonic()
        return time.monotonic() - self._gap_at > _GAP_S

    @property
    def review_due(self) -> bool:
        return self._analysis.review_due

    def append(self, message: Numbered) -> None:
        self.journal.append(message)
        if message.number == self._next:
            self._at_hand = {message.number: message.transient}

    def analyse_next(self) -> None:
        if self.review_due:
            self._analysis.catch_up()
        elif self._next in self.journal:
            self._analyse(self._next)
        else:
            self._analyse(min(number for number in self.journal.numbers() if number > self._next))

    def store(self, folder: Folder) -> Stored:
        """Finish the analysis and write the HDF5 file. After an error the journal is whole: try again."""
        folder.require_space(self.journal.size_bytes + _OVERHEAD_BYTES * len(self.journal))
        if sum(number < self._next for number in self.journal.numbers()) > self._analysed:
            self._restart_analysis()  # a gap was filled after it was passed
        try:
            for number in self.journal.numbers():
                if number >= self._next:
                    self._analyse(number)
            complete = self.count == len(self.journal)
            result = self._analysis.finish(*([] if complete else [doubt("incomplete", self._shortfall())]))
            try:
                return self._write(folder, result, self._analysis.failure)
            except OSError:
                raise
            except Exception as error:  # a result that cannot be written must not hold up the raw data
                return self._write(folder, None, analysis_failure(error))
        except Exception:
            self._restart_analysis()  # it has finished, or passed gaps that may yet be filled
            raise

    def _restart_analysis(self) -> None:
        header = self.journal.start.header
        findings = Scan(header, (), self.journal.start.warnings).findings
        self._analysis = (GridAnalysis if header.grid else Analysis)(self.name, header, self.events, findings)
        self._next, self._analysed, self._gap_at = 0, 0, 0.0

    def _analyse(self, number: int) -> None:
        self._next, self._analysed, self._gap_at = number + 1, self._analysed + 1, 0.0
        transient = self._at_hand.pop(number, None) or self.journal[number]
        self._analysis.add(transient, quietly=number in self._told)
        self._told.add(number)

    def _write(
        self, folder: Folder, result: AssessedResult | AssessedGrid | None, failure: str | None
    ) -> Stored:
        start, complete = self.journal.start, self.count == len(self.journal)
        ours = tuple(filter(None, (None if complete else self._shortfall(), failure)))
        entry = Entry(start.scan, start.header, complete, start.warnings, ours)
        path = folder.scan_path(self.name)
        with folder.publishing(path) as staged:
            write_scan(staged, entry, self.journal.items(), _results(result) if result else None)
        warnings = tuple(map(str, result.findings if result else entry.warnings))
        assessment = result.assessment if result else NOT_JUDGED
        if isinstance(result, AssessedGrid):
            return Stored(self.name, path, complete, None, warnings, result, assessment)
        return Stored(self.name, path, complete, result, warnings, None, assessment)

    def missing(self) -> str:
        """The first few numbers that are known to have been skipped, in words."""
        total = max(self.journal.numbers(), default=0) if self.count is None else self.count
        numbers = [number for number in range(total) if number not in self.journal]
        more = f" and {len(numbers) - 10} more" if len(numbers) > 10 else ""
        return ", ".join(map(str, numbers[:10])) + more

    def _shortfall(self) -> str:
        gaps = f"; missing: {missing}" if (missing := self.missing()) else ""
        return (
            f"the scan is incomplete: its sender fell silent with {len(self.journal)} transients sent{gaps}"
        )


def _results(result: Result | GridResult) -> Results:
    texts = {"summary": result.summary(), "verdicts": [asdict(verdict) for verdict in result.verdicts]}
    if isinstance(result, GridResult):
        return Results(texts, {})
    finished = result.finished.fids if result.finished else {}
    averages = {
        condition: {"plain": one.plain, "screened": one.screened, "arsos": one.arsos}
        | ({"finished": finished[condition]} if condition in finished else {})
        for condition, one in result.averages.items()
    }
    return Results(texts | {"steps": result.steps}, averages)
