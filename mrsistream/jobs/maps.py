"""The stages of `mrsi maps`, in order, under one progress bar."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from rich.progress import Progress

from mrsistream.assess.classifier.score import score_fids
from mrsistream.dsp.water import is_unsuppressed
from mrsistream.io.open_scan import open_scan
from mrsistream.io.options import ReadOptions
from mrsistream.model.arrays import BoolArray, FloatArray
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError, naming
from mrsistream.model.scan import reference_header
from mrsistream.mrsi.fitting.basis import choose_basis
from mrsistream.mrsi.fitting.grid import GridFit, Method, fit_grid
from mrsistream.mrsi.grid_match import check_phantom, check_reference
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.maps import Maps, assemble
from mrsistream.mrsi.measures import measure_voxels
from mrsistream.mrsi.prepare import Prepared, prepare
from mrsistream.mrsi.profile import measure_profiles
from mrsistream.mrsi.reconstruct import KFilter, edit_off, reconstruct
from mrsistream.mrsi.screening import screen


@dataclass
class Mapper:
    """What the subject and its phantom share, and what there is to say about them."""

    bar: Progress
    reading: ReadOptions
    k_filter: KFilter = "none"
    zero_fill: int = 1
    basis: Basis | None = None
    sequence: str | None = None
    te_ms: float | None = None
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def map(self, file: Path, ref: Path | None, profile: Path | None, method: Method, phantom: bool) -> Maps:
        image, profiles = self._read(file, ref, self.reading), None
        if profile:
            any_series = self.reading.model_copy(update={"series": None, "reference_series": None})
            uniform = self._read(profile, None, any_series)
            with naming(profile):
                self.warnings += check_phantom(image.header, uniform.header)
                fit, _, doubts = self._fit(self._prepare(uniform), "voxel", phantom=True)
                profiles = measure_profiles(fit)
            self.warnings += [f"Phantom: {doubt}" for doubt in doubts]
        with naming(file):
            prepared = self._prepare(image)
            fit, assumptions, doubts = self._fit(prepared, method, phantom)
        self.warnings += doubts
        self.assumptions += [*assumptions, "Amplitudes and ratios are not corrected for relaxation."]
        if profile:
            self.assumptions.append(f"{profile.name} is uniform, and had the scan's box and flip angles.")
        measures = measure_voxels(prepared, self.stage("measuring lines", int(prepared.mask.sum())))
        return assemble(prepared, measures, fit, *self._quality(prepared), profiles)

    def stage(self, description: str, total: int | None = None) -> Callable[[int], None]:
        """Start the bar anew. What is returned advances it."""
        for earlier in self.bar.task_ids:
            self.bar.remove_task(earlier)
        task = self.bar.add_task(description, total=total)
        return lambda steps: self.bar.advance(task, steps)

    def _read(self, file: Path, ref: Path | None, reading: ReadOptions) -> Image:
        self.stage("reading")
        scan = open_scan(file, ref, reading)
        if scan.header.grid is None:
            raise InputError(f"{file}: holds a single voxel, not a grid; use `mrsistream fit`")
        if of_water := reference_header(scan):
            with naming(ref or file):
                self.warnings += check_reference(scan.header, of_water)
        if self.te_ms:
            scan = replace(scan, header=scan.header.model_copy(update={"te_ms": self.te_ms}))
        if off := edit_off(scan):
            self.warnings.append(f"Only condition {off} of {file.name} is mapped, not the difference.")
        with naming(file):
            image = reconstruct(
                screen(scan)[0], k_filter=self.k_filter, zero_fill=self.zero_fill, condition=off
            )
            if ref and image.reference is None:
                raise InputError(f"the water reference {ref} does not cover the grid")
        return image

    def _prepare(self, image: Image) -> Prepared:
        prepared = prepare(image, self.stage("removing water", image.fids[..., 0, 0].size))
        if not prepared.mask.any():
            fids = image.fids.reshape(-1, image.header.points)
            wet = is_unsuppressed(fids[np.abs(fids[:, :8]).sum(axis=1).argmax()], image.header)
            hint = "; if this is unsuppressed water, give it as --ref" * wet
            raise InputError(f"no voxel holds lines of metabolites that stand out of the noise{hint}")
        return prepared

    def _fit(self, prepared: Prepared, method: Method, phantom: bool) -> tuple[GridFit, list[str], list[str]]:
        """The fit, its assumptions and its doubts."""
        self.stage("making the basis set")
        basis, options, assumptions = choose_basis(prepared, self.basis, self.sequence, phantom)
        self.stage("fitting")
        task = self.bar.task_ids[0]
        fit = fit_grid(
            prepared,
            basis,
            method,
            lambda done, total: self.bar.update(task, completed=done, total=total),
            options=options,
        )
        return fit, assumptions, [*prepared.image.warnings, *basis.warnings, *fit.warnings]

    def _quality(self, prepared: Prepared) -> tuple[FloatArray, BoolArray]:
        """The probability of each voxel, and whether the classifier knows such spectra."""
        image, mask = prepared.image, prepared.mask
        advance = self.stage("scoring", int(mask.sum()))
        scores = score_fids(image.fids[mask][:, 0], image.header, on_progress=advance)
        quality, familiar = np.full(mask.shape, np.nan), np.zeros(mask.shape, bool)
        quality[mask], familiar[mask] = np.array(scores.probability, float), np.logical_not(scores.unfamiliar)
        self.warnings += scores.warnings
        return quality, familiar
