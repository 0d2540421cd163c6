"""`process_scan`: a single voxel's transients, averaged and measured."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from mrsistream.assess.assessor import AssessedResult, assess_scan
from mrsistream.io.atomic import replacing
from mrsistream.io.nifti.header import keeping_identifiers
from mrsistream.jobs.inputs import (
    Recognising,
    Source,
    open_source,
    path_of,
    paths_of,
    read_options,
    title_of,
)
from mrsistream.jobs.outputs import SCHEMA_VERSION, Target, check_report_name, optional_path, write_page
from mrsistream.jobs.progress import stages
from mrsistream.model.choices import EditChoice, SchemeChoice
from mrsistream.model.errors import InputError
from mrsistream.model.finding import flags_of
from mrsistream.model.given import overruled, split_given
from mrsistream.spectrum.options import Options

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ProcessedScan(AssessedResult):
    """What `process_scan` gives: a `Result` that can also be drawn and reported."""

    _file: Path | None = None
    _outputs: tuple[Path, ...] = ()

    def summary(self) -> dict[str, Any]:
        """What `mrsistream process --json` prints."""
        return {
            "schema_version": SCHEMA_VERSION,
            "file": self._file and str(self._file),
            **super().summary(),
            "outputs": list(map(str, self._outputs)),
        }

    def figure(self) -> "Figure":
        """The averaged spectra and any differences, or the steps of a series and their curve."""
        from mrsistream.report.scan.figures import scan_figure

        return scan_figure(self, title_of(self._file))

    def write_report(self, path: Target) -> None:
        """One self-contained HTML page."""
        write_page(path, report_html(self, title_of(self._file)))


def process_scan(
    scan: Source,
    *,
    ref: Source | None = None,
    peak: str | float | None = None,
    average: Literal["screened", "arsos", "plain"] = "screened",
    arsos_domain: Literal["frequency", "time"] = "frequency",
    eddy: Literal["klose", "quality", "none"] = "klose",
    scheme: SchemeChoice = "auto",
    edit: EditChoice = "auto",
    keep_water: bool = False,
    output: Target | None = None,
    difference: Target | None = None,
    report: Target | None = None,
    progress: bool = False,
    **reading: Unpack[Recognising],
) -> ProcessedScan:
    """Combine, align, screen and average a scan, and measure it, as `mrsistream process` does.

        processed = process_scan("svs.dat", ref="water.dat")
        plt.plot(processed.ppm, processed.spectrum.real)

    `scan` and `ref` are paths or `Scan`s, and the keywords are the command's flags. `progress` shows a bar on
    a terminal. Bad input raises `InputError`; a poor spectrum does not.
    """
    known, of_file = split_given(reading)
    read, file = read_options(of_file), path_of(scan)
    choices = {"peak": peak, "average": average, "arsos_domain": arsos_domain, "eddy": eddy, "edit": edit}
    options = Options.parse({"remove_water": not keep_water, "scheme": scheme, **choices}, "options")
    outputs = _Outputs(*map(optional_path, (output, difference, report)))
    outputs.check(paths_of(scan, ref))
    with stages(progress) as stage:
        stage.start("reading")
        opened = overruled(open_source(scan, ref, read), known)
        if opened.header.grid is not None:
            size = " x ".join(map(str, opened.header.grid))
            raise InputError(f"{file or 'scan'}: holds a grid of {size} voxels; use `mrsistream mrsi maps`")
        if not opened.of_kind("signal"):
            raise InputError(f"{file or 'scan'}: holds no transients to average")
        stage.start("averaging", len(opened.transients))
        result = assess_scan(opened, options, stage.advance).advised(flags_of(process_scan))
    processed = ProcessedScan(**vars(result), _file=file)
    with keeping_identifiers(read.keep_identifiers):
        return replace(processed, _outputs=outputs.write(processed, file))


def report_html(processed: AssessedResult, title: str) -> str:
    from mrsistream.report.scan.page import scan_report_html  # matplotlib is slow to load

    return scan_report_html(processed, title)


@dataclass(frozen=True)
class _Outputs:
    average: Path | None
    difference: Path | None
    report: Path | None

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(filter(None, (self.average, self.difference, self.report)))

    def check(self, inputs: list[Path]) -> None:
        """A wrong name fails before the work."""
        if not self.paths:
            return
        from mrsistream.io.nifti.write import check_nifti_name, refuse_overwriting  # nibabel is slow to load

        refuse_overwriting(inputs, self.paths)
        if self.average and self.difference and self.average.resolve() == self.difference.resolve():
            raise InputError(f"{self.average}: is named for both the average and the difference")
        check_report_name(self.report)
        for path in filter(None, (self.average, self.difference)):
            check_nifti_name(path)

    def write(self, processed: ProcessedScan, file: Path | None) -> tuple[Path, ...]:
        """No file takes its name unless all could be written."""
        if not self.paths:
            return ()
        from mrsistream.averaging.export import (
            combination_paths,
            part_paths,
            write_average,
            write_combination,
            write_part,
        )

        if self.average and processed.finished is None:
            reasons = "; ".join(sorted({verdict.reason for verdict in processed.verdicts if verdict.reason}))
            raise InputError(
                f"{file or 'scan'}: there is no average to write, as every transient was rejected ({reasons})"
            )
        if self.difference and not processed.combinations:
            raise InputError(
                f"{file or 'scan'}: --difference needs two edit conditions, or four; if the rows alternate, "
                f"give --edit"
            )
        combinations = combination_paths(self.difference, processed) if self.difference else {}
        if self.average and self.average.resolve() in [path.resolve() for path in combinations.values()]:
            raise InputError(f"{self.average}: is named for both the average and a difference")
        parts = part_paths(self.average, processed) if self.average else {}
        for path in parts.values():
            if path.resolve() in [other.resolve() for other in combinations.values()]:
                raise InputError(f"{path}: is named for both the scan's other part and a difference")
        with ExitStack() as stack:
            if self.average:
                write_average(stack.enter_context(replacing(self.average)), processed)
            for part, path in parts.items():
                write_part(stack.enter_context(replacing(path)), processed, part)
            for name, path in combinations.items():
                write_combination(stack.enter_context(replacing(path)), processed, name)
            if self.report:
                processed.write_report(stack.enter_context(replacing(self.report)))
        return tuple(filter(None, (self.average, *parts.values(), *combinations.values(), self.report)))
