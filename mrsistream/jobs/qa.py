"""`run_qa`: a phantom's scans, judged by a protocol."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from datetime import date as Date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from mrsistream.averaging.results import Result
from mrsistream.io.definitions import Settings, as_overrides, find_definition, read_toml
from mrsistream.jobs.inputs import Source, listed, path_of, paths_of
from mrsistream.jobs.outputs import JobResult, Target, optional_path
from mrsistream.jobs.progress import Stages, stages
from mrsistream.model.errors import InputError
from mrsistream.model.given import Overruling, overruled, split_given
from mrsistream.model.scan import Scan
from mrsistream.qa.expected import expected_curves
from mrsistream.qa.history.baseline import with_history
from mrsistream.qa.inputs import Input, as_input, read_inputs
from mrsistream.qa.protocol import Protocol, load_protocol, with_phantom
from mrsistream.qa.record import ExtraFile, Run, RunVerdict
from mrsistream.qa.run import Outcome, run_protocol
from mrsistream.qa.virtual import virtual_inputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_PROTOCOL = "protocol."


@dataclass(frozen=True, eq=False, repr=False)
class QaRun(JobResult):
    """What `run_qa` gives."""

    _outcome: Outcome
    _unsimulated: Protocol | None
    """The protocol, if the curves still lack what the virtual scanner expects."""
    _outputs: tuple[Path, ...]

    def __repr__(self) -> str:
        run = self.record
        outside = "".join(
            f"; {one.label}: {one.status}" for one in run.checks if one.status in ("warning", "fail")
        )
        return f"<QaRun: {run.verdict}, for {run.protocol} on {run.scanner}{outside}>"

    @property
    def record(self) -> Run:
        """Internal, and may change: use `summary()`."""
        return self._outcome.run

    @property
    def verdict(self) -> RunVerdict:
        """One of "pass", "warning", "fail", "incomplete" and "not measured"."""
        return self.record.verdict

    @property
    def averages(self) -> dict[str, Result]:
        """Of each single-voxel scan that was used, by its name."""
        return dict(self._outcome.results)

    def summary(self) -> dict[str, Any]:
        """What `mrsistream qa run --json` prints."""
        return {**self.record.model_dump(mode="json"), "outputs": list(map(str, self._outputs))}

    def figure(self) -> "Figure":
        """The first scan's spectrum, and each check among its limits."""
        from mrsistream.report.qa.run_figure import run_figure

        return run_figure(self._outcome)

    def write_report(self, path: Target) -> None:
        """As .html, .pdf, .json or .csv, by the name."""
        from mrsistream.report.qa.write import check_report_path, write_qa_report

        outcome = self._outcome
        if check_report_path(Path(path)) != ".csv" and self._unsimulated:
            outcome = expected_curves(self._unsimulated, outcome)
        write_qa_report(Path(path), outcome)


def run_qa(
    protocol: Target,
    scans: Source | Iterable[Source] = (),
    *,
    virtual: bool = False,
    set: Settings = (),
    artefact: str | Sequence[str] = (),
    seed: int | None = None,
    history: Target | None = None,
    scanner: str | None = None,
    coil: str | None = None,
    phantom: str | None = None,
    date: str | Date | None = None,
    report: Target | Sequence[Target] = (),
    progress: bool = False,
    **overruling: Unpack[Overruling],
) -> QaRun:
    """Judge a phantom's scans, as `mrsistream qa run` does.

        run = run_qa("daily", "export/", history="qa-history")
        run.write_report(f"daily-{run.verdict}.pdf")

    `protocol` is a shipped name or a TOML file. `scans` are files, folders or `Scan`s, or just one, and the
    keywords are the command's flags. `progress` shows a bar on a terminal. Bad input raises `InputError`; a
    failed check does not.
    """
    given, unknown = split_given(overruling)
    for name in unknown:
        raise TypeError(f"unexpected keyword argument {name!r}")
    _refuse_scans_as_protocol(str(protocol))
    sources, reports, folder = listed(scans), list(map(Path, listed(report))), optional_path(history)
    if bool(sources) == virtual:
        raise InputError("give either the files or folders to judge, or --virtual")
    texts = [text.strip() for text in as_overrides(set)]
    of_scanner = [text for text in texts if not text.startswith(_OF_PROTOCOL)]
    if not virtual and (of_scanner or artefact or seed is not None):
        raise InputError("--artefact, --seed and --set, but for --set protocol.KEY=VALUE, need --virtual")
    _check_outputs(reports, folder, paths_of(*sources))
    named = {
        key: text.strip() for key, text in (("scanner", scanner), ("coil", coil)) if text and text.strip()
    }
    known = {**named, "scan_date": None if date is None else _scan_date(str(date))}
    of_protocol = [text.removeprefix(_OF_PROTOCOL) for text in texts if text not in of_scanner]
    spec = load_protocol(str(protocol), of_protocol)
    if phantom is not None:
        spec = with_phantom(spec, phantom)

    drawn = any(path.suffix.lower() != ".csv" for path in reports)
    with stages(progress) as stage:
        stage.start("scanning" if virtual else "reading")
        inputs = virtual_inputs(spec, of_scanner, listed(artefact), seed or 0) if virtual else _read(sources)
        told = (
            replace(one, scan=overruled(one.scan, given)) if isinstance(one, Input) else one for one in inputs
        )
        outcome = _judge(spec, told, paths_of(*sources), stage)
        outcome = replace(outcome, run=outcome.run.model_copy(update=known))
        if drawn:  # a simulation, so only when it is shown
            stage.start("simulating the expectation")
            outcome = expected_curves(spec, outcome)
    if folder:
        outcome = outcome.noting(*with_history(folder, outcome.run))
    done = QaRun(outcome.findings, outcome, None if drawn else spec, tuple(reports))
    for path in reports:
        done.write_report(path)
    return done


def _read(sources: Sequence[Source]) -> Iterator[Input | ExtraFile]:
    yield from read_inputs(filter(None, [path_of(source, "scans") for source in sources]))
    in_memory = [source for source in sources if isinstance(source, Scan)]
    yield from (as_input(f"scan {number}", scan) for number, scan in enumerate(in_memory, start=1))


def _judge(
    protocol: Protocol, arriving: Iterable[Input | ExtraFile], paths: list[Path], stage: Stages
) -> Outcome:
    inputs = []
    for one in arriving:
        inputs.append(one)
        stage.advance()
    extras = [one for one in inputs if isinstance(one, ExtraFile)]
    if len(extras) == len(inputs):
        causes = sorted(extras, key=lambda extra: extra.reason == "not a scan")
        cause = f" ({causes[0].file}: {causes[0].reason})" if causes else ""
        raise InputError(f"{', '.join(map(str, paths))}: no scan can be read{cause}")
    stage.start("analysing", len(inputs) - len(extras))
    return run_protocol(protocol, inputs, lambda _: stage.advance())


def _refuse_scans_as_protocol(name: str) -> None:
    if not Path(name).exists() or Path(name).suffix.lower() == ".toml":
        return
    try:
        read_toml(find_definition("qa", name))
    except InputError as error:
        cause = f"{name}: is a folder" if Path(name).is_dir() else f"read as a protocol, {error}"
        raise InputError(
            f"the protocol comes first, then the scans, as in `mrsistream qa run daily {name}` ({cause})"
        ) from None


def _scan_date(text: str) -> datetime:
    """In local time, unless it names a zone."""
    try:
        date = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"--date: write it as 2024-03-31 or 2024-03-31T08:30 (got {text!r:.40})") from None
    now = datetime.now(UTC)
    if not 1980 <= date.year <= now.year + 1 or date.astimezone() > now:
        raise InputError(f"--date: must be from 1980 on, and not in the future (got {text!r:.40})")
    return date if date.tzinfo else date.astimezone()


def _check_outputs(reports: Sequence[Path], history: Path | None, paths: Sequence[Path]) -> None:
    if history and history.exists() and not history.is_dir():
        raise InputError(f"{history}: --history needs a folder, and this is a file")
    for report in reports:
        from mrsistream.report.qa.write import check_report_path

        check_report_path(report)
        if report.resolve() in [path.resolve() for path in paths]:
            raise InputError(f"{report}: would overwrite the input; choose another name")
