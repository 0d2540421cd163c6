"""`make_maps`: a grid's metabolites, their errors and its quality, voxel by voxel."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from pydantic import Field

from mrsistream.assess.assessment import Assessment, assessed
from mrsistream.io.nifti.maps import check_folder, map_paths, write_maps
from mrsistream.io.nifti.write import refuse_overwriting
from mrsistream.jobs.basis import BasisSet, given_basis
from mrsistream.jobs.inputs import (
    Reading,
    Source,
    check_basis_choice,
    path_of,
    paths_of,
    read_options,
    title_of,
)
from mrsistream.jobs.mapping import Mapper
from mrsistream.jobs.outputs import SCHEMA_VERSION, JobResult, Target, optional_path, write_page
from mrsistream.jobs.progress import stages
from mrsistream.model.arrays import BoolArray, ComplexArray, FloatArray
from mrsistream.model.axes import Sampled, to_spectrum
from mrsistream.model.finding import advised, flags_of
from mrsistream.model.scan import ScanHeader, describe
from mrsistream.model.validation import Model
from mrsistream.mrsi.assessment import UNCHECKED
from mrsistream.mrsi.fitting.grid import Method
from mrsistream.mrsi.maps import Maps
from mrsistream.mrsi.reconstruct import KFilter

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPORT = "report.html"


class _Choices(Model):
    k_filter: KFilter
    zero_fill: int = Field(ge=1)
    method: Method


@dataclass(frozen=True, eq=False, repr=False)
class MetaboliteMaps(JobResult, Sampled):
    """What `make_maps` gives."""

    _made: Maps
    _method: Method
    _assumptions: tuple[str, ...]
    _file: Path | None
    _folder: Path | None

    def __repr__(self) -> str:
        return f"<MetaboliteMaps: {self.good.sum()} good voxels; {describe(self.header)}>"

    @property
    def header(self) -> ScanHeader:
        return self._made.header

    @property
    def maps(self) -> dict[str, FloatArray]:
        """(x, y, z) by the names of their files, with NaN where there is no value. Read them where `good`."""
        return self._made.values

    @property
    def good(self) -> BoolArray:
        """(x, y, z): the voxels that can be read."""
        return self._made.good

    @property
    def samples(self) -> ComplexArray:
        """(x, y, z, points): each voxel's FID as it was fitted."""
        return self._made.fids

    @property
    def spectrum(self) -> ComplexArray:
        """(x, y, z, points), along `ppm`."""
        return to_spectrum(self.samples)

    def summary(self) -> dict[str, Any]:
        """What `mrsistream mrsi maps --json` prints."""
        made, header, folder = self._made, self.header, self._folder
        return {
            "schema_version": SCHEMA_VERSION,
            "file": self._file and str(self._file),
            "grid": list(made.signal.shape),
            "voxel_mm": header.voxel_mm and list(header.voxel_mm),
            "method": self._method,
            "voxels": {"signal": int(made.signal.sum()), "good": int(made.good.sum())},
            "masked": [{"reason": why, "voxels": int(at.sum())} for why, at in made.faults.items()],
            "medians": {name: made.median(name) for name in made.values},
            "maps": {name: str(path) for name, path in map_paths(folder, made.images).items()}
            if folder
            else {},
            "report": folder and str(folder / _REPORT),
            "assumptions": list(self._assumptions),
            "assessment": self._assessment.as_json(),
            "warnings": list(self.warnings),
        }

    def figure(self) -> "Figure":
        """The main metabolites and their ratios, with poor voxels in grey."""
        from mrsistream.report.maps_report import maps_figure

        return maps_figure(self._made)

    def write_report(self, path: Target) -> None:
        """One self-contained HTML page."""
        write_page(path, self._page())

    @property
    def _assessment(self) -> Assessment:
        return assessed(self.findings, unchecked=UNCHECKED)

    def _page(self) -> str:
        from mrsistream.report.maps_report import maps_report_html

        return maps_report_html(self._made, title_of(self._file), self._assumptions, self._assessment)


def make_maps(
    scan: Source,
    *,
    ref: Source | None = None,
    profile: Source | None = None,
    k_filter: KFilter = "none",
    zero_fill: int = 1,
    method: Method = "voxel",
    basis: Target | BasisSet | None = None,
    sequence: Target | None = None,
    te: float | None = None,
    phantom: bool = False,
    output: Target | None = None,
    progress: bool = False,
    **reading: Unpack[Reading],
) -> MetaboliteMaps:
    """Reconstruct a grid and fit every voxel, as `mrsistream mrsi maps` does.

        made = make_maps("csi.nii.gz")
        made.maps["tNAA_over_tCr"][made.good]

    `scan`, `ref` and `profile` are paths or `Scan`s, and the keywords are the command's flags. Nothing is
    written without `output`. `progress` shows a bar on a terminal. Bad input raises `InputError`.
    """
    read, file, folder = read_options(reading), path_of(scan), optional_path(output)
    _Choices.parse({"k_filter": k_filter, "zero_fill": zero_fill, "method": method}, "options")
    if folder:
        check_folder(folder)
    check_basis_choice(basis, te, sequence=sequence)
    with stages(progress) as stage:
        name = None if sequence is None else str(sequence)
        mapper = Mapper(stage, read, k_filter, zero_fill, given_basis(basis), name, te)
        made = mapper.map(scan, ref, profile, method, phantom)
        findings = advised(mapper.findings, flags_of(make_maps))
        result = MetaboliteMaps(findings, made, method, tuple(mapper.assumptions), file, folder)
        if folder:
            stage.start("writing")
            targets = [*map_paths(folder, made.images).values(), folder / _REPORT]
            refuse_overwriting(paths_of(scan, ref, profile), targets)
            write_maps(folder, made.images, made.header, {_REPORT: result._page()})
    return result
