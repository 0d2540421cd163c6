"""The stages of `mrsi maps`, in order, under one progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from rich.progress import Progress

from mrsistream.dsp.water import is_unsuppressed
from mrsistream.io.options import ReadOptions
from mrsistream.model.arrays import BoolArray, FloatArray
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader, reference_header
from mrsistream.mrsi.choose_basis import choose_basis
from mrsistream.mrsi.fit_grid import GridFit, fit_grid
from mrsistream.mrsi.image import Image
from mrsistream.mrsi.maps import Maps, assemble
from mrsistream.mrsi.measures import measure_voxels
from mrsistream.mrsi.prepare import Prepared, prepare
from mrsistream.mrsi.profile import check_alike, measure_profiles
from mrsistream.mrsi.reconstruct import KFilter, reconstruct
from mrsistream.qa.classifier.score import score_fids
from mrsistream.stream.grid import screen
from mrsistream.stream.sources import open_scan

_SAME_AXES_MM, _SAME_PLACE_MM = 0.5, 2.0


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

    def map(self, file: Path, ref: Path | None, profile: Path | None, method: str, phantom: bool) -> Maps:
        image, profiles = self._read(file, ref, self.reading), None
        if profile:
            any_series = self.reading.model_copy(update={"series": None, "reference_series": None})
            uniform = self._read(profile, None, any_series)
            with _naming(profile):
                self.warnings += check_alike(image.header, uniform.header)
                fit, _, doubts = self._fit(self._prepare(uniform), "voxel", phantom=True)
                profiles = measure_profiles(fit)
            self.warnings += [f"Phantom: {doubt}" for doubt in doubts]
        with _naming(file):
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
            with _naming(ref or file):
                self.warnings += _check_same_voxels(scan.header, of_water)
        if self.te_ms:
            scan = replace(scan, header=scan.header.model_copy(update={"te_ms": self.te_ms}))
        conditions = {one.condition or "" for one in scan.of_kind("signal")}
        off = next((one for one in conditions if one.upper() == "OFF" and len(conditions) > 1), None)
        if off:
            self.warnings.append(f"Only condition {off} of {file.name} is mapped, not the difference.")
        with _naming(file):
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

    def _fit(self, prepared: Prepared, method: str, phantom: bool) -> tuple[GridFit, list[str], list[str]]:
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


def _check_same_voxels(ours: ScanHeader, water: ScanHeader) -> list[str]:
    """The reference is paired with the scan cell by cell, so the cells must mean the same."""
    if water.grid != ours.grid:
        theirs, own = (" x ".join(map(str, one.grid or (1, 1, 1))) for one in (water, ours))
        raise InputError(f"grid: the water reference has {theirs} voxels, but the scan has {own}")
    if water.k_space != ours.k_space:
        raise InputError("k_space: the water reference and the scan must both be in k-space, or both voxels")
    if ours.affine_mm and water.affine_mm:
        apart_mm = np.abs(np.subtract(ours.affine_mm, water.affine_mm))
        if apart_mm[:, :3].max() > _SAME_AXES_MM:
            raise InputError("affine_mm: the water reference's voxels have another size or orientation")
        if (shift_mm := np.linalg.norm(apart_mm[:, 3])) > _SAME_PLACE_MM:
            return [
                f"The water reference lies {shift_mm:.0f} mm from the scan, and is used as if it did not."
            ]
    return []


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
