"""The stages of `make_maps`, in order."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mrsistream.assess.classifier.score import score_fids
from mrsistream.dsp.water import is_unsuppressed
from mrsistream.io.options import ReadOptions
from mrsistream.jobs.inputs import Source, open_source, path_of, with_echo_time
from mrsistream.jobs.progress import Stages
from mrsistream.model.arrays import BoolArray, FloatArray
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError, naming
from mrsistream.model.finding import Finding, about, remark
from mrsistream.model.scan import reference_header
from mrsistream.mrsi.assessment import grid_findings
from mrsistream.mrsi.fitting.basis import choose_basis
from mrsistream.mrsi.fitting.grid import GridFit, Method, fit_grid
from mrsistream.mrsi.grid_match import check_phantom, check_reference
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.maps import Maps, assemble
from mrsistream.mrsi.measures import measure_voxels
from mrsistream.mrsi.prepare import Prepared, prepare
from mrsistream.mrsi.profile import measure_profiles
from mrsistream.mrsi.reconstruct import KFilter, edit_off, reconstruct, voxel_spread
from mrsistream.mrsi.screening import screen


@dataclass
class Mapper:
    """What the subject and its phantom share, and what there is to say about them."""

    stage: Stages
    reading: ReadOptions
    k_filter: KFilter = "none"
    zero_fill: int = 1
    basis: Basis | None = None
    sequence: str | None = None
    te_ms: float | None = None
    assumptions: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def map(
        self, scan: Source, ref: Source | None, profile: Source | None, method: Method, phantom: bool
    ) -> Maps:
        image, profiles = self._read(scan, ref, self.reading), None
        phantom_file = path_of(profile, "profile")
        if profile:
            any_series = self.reading.model_copy(update={"series": None, "reference_series": None})
            uniform = self._read(profile, None, any_series)
            with naming(phantom_file or "profile"):
                self.findings += check_phantom(image.header, uniform.header)
                fit, _, doubts = self._fit(self._prepare(uniform), "voxel", phantom=True)
                profiles = measure_profiles(fit)
            self.findings += about("Phantom", doubts)
        with naming(path_of(scan) or "scan"):
            prepared = self._prepare(image)
            fit, assumptions, doubts = self._fit(prepared, method, phantom)
        self.findings += doubts
        self.assumptions += [*assumptions, "Amplitudes and ratios are not corrected for relaxation."]
        if profile:
            name = phantom_file.name if phantom_file else "The phantom"
            self.assumptions.append(f"{name} is uniform, and had the scan's box and flip angles.")
        self.stage.start("measuring lines", int(prepared.mask.sum()))
        measures = measure_voxels(prepared, self.stage.advance)
        spread = voxel_spread(self.k_filter, self.zero_fill)
        maps = assemble(prepared, measures, fit, *self._quality(prepared), profiles, spread)
        self.findings += grid_findings(maps)
        return maps

    def _read(self, source: Source, ref: Source | None, reading: ReadOptions) -> Image:
        self.stage.start("reading")
        scan = with_echo_time(open_source(source, ref, reading), self.te_ms)
        file, water = path_of(source) or Path("scan"), path_of(ref) or "ref"
        if scan.header.grid is None:
            raise InputError(f"{file}: holds a single voxel, not a grid; use `mrsistream fit`")
        if of_water := reference_header(scan):
            with naming(water if ref else file):
                self.findings += check_reference(scan.header, of_water)
        if off := edit_off(scan):
            self.findings.append(
                remark("condition", f"Only condition {off} of {file.name} is mapped, not the difference.")
            )
        with naming(file):
            image = reconstruct(
                screen(scan)[0], k_filter=self.k_filter, zero_fill=self.zero_fill, condition=off
            )
            if ref and image.reference is None:
                raise InputError(f"the water reference {water} does not cover the grid")
        return image

    def _prepare(self, image: Image) -> Prepared:
        self.stage.start("removing water", image.fids[..., 0, 0].size)
        prepared = prepare(image, self.stage.advance)
        if not prepared.mask.any():
            fids = image.fids.reshape(-1, image.header.points)
            wet = is_unsuppressed(fids[np.abs(fids[:, :8]).sum(axis=1).argmax()], image.header)
            hint = "; if this is unsuppressed water, give it as --ref" * wet
            raise InputError(f"no voxel holds lines of metabolites that stand out of the noise{hint}")
        return prepared

    def _fit(
        self, prepared: Prepared, method: Method, phantom: bool
    ) -> tuple[GridFit, list[str], list[Finding]]:
        """The fit, its assumptions and its doubts."""
        self.stage.start("making the basis set")
        basis, options, assumptions = choose_basis(prepared, self.basis, self.sequence, phantom)
        self.stage.start("fitting")
        fit = fit_grid(prepared, basis, method, self.stage.reach, options=options)
        return fit, assumptions, [*prepared.image.findings, *basis.findings, *fit.findings]

    def _quality(self, prepared: Prepared) -> tuple[FloatArray, BoolArray]:
        """The probability of each voxel, and whether the classifier knows such spectra."""
        image, mask = prepared.image, prepared.mask
        self.stage.start("scoring", int(mask.sum()))
        scores = score_fids(image.fids[mask][:, 0], image.header, on_progress=self.stage.advance)
        quality, familiar = np.full(mask.shape, np.nan), np.zeros(mask.shape, bool)
        quality[mask], familiar[mask] = np.array(scores.probability, float), np.logical_not(scores.unfamiliar)
        self.findings += scores.findings
        return quality, familiar
