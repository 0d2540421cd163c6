"""`mrsistream mrsi denoise`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_warnings
from mrsistream.cli.reading import reads_scan
from mrsistream.jobs.progress import progress_bar
from mrsistream.model.errors import InputError, naming
from mrsistream.model.finding import flags_of, sentences

if TYPE_CHECKING:
    from mrsistream.io.options import ReadOptions
    from mrsistream.model.scan import Scan
    from mrsistream.mrsi.image import Image


@reads_scan()
def denoise(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A grid: a scanner's file or a stored scan.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.nii.gz", help="NIfTI-MRS.")],
    method: Annotated[
        Literal["wavelet", "nlm"], typer.Option(case_sensitive=False, help="Wavelets, or non-local means.")
    ] = "wavelet",
    strength: Annotated[
        float, typer.Option(metavar="X", help="Up to 10. More removes more noise, and more signal.")
    ] = 1.0,
    prepared: Annotated[
        bool,
        typer.Option("--prepare", help="First remove water, align and phase, as is done for several coils."),
    ] = False,
    as_json: JsonFlag = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Denoise a grid, for viewing. SNR and Cramér-Rao bounds of the result mislead.

    \b
    Example:
      mrsistream mrsi denoise csi.rda -o smooth.nii.gz --method nlm
    """
    from mrsistream.io.nifti.write import output_paths, refuse_overwriting, write_nifti
    from mrsistream.io.open_scan import open_scan
    from mrsistream.mrsi.denoise import CAUTION
    from mrsistream.mrsi.denoise import denoise as denoise_image
    from mrsistream.mrsi.prepare import prepare
    from mrsistream.mrsi.reconstruct import reconstruct
    from mrsistream.mrsi.screening import screen

    if not 0.01 <= strength <= 10:
        raise InputError(f"--strength: should be from 0.01 to 10 (got {strength:g})")
    if not output.parent.is_dir():
        raise InputError(f"{output}: the folder {output.parent} does not exist")
    with progress_bar() as progress:
        task = progress.add_task("reading", total=None)
        scan = open_scan(file, None, reading)
        refuse_overwriting([file], output_paths(output, scan).values())
        steps = _reconstruction_steps(scan)
        with naming(file):
            image = reconstruct(screen(scan)[0])
            if prepared or image.header.coils > 1:
                progress.update(task, description="preparing", total=image.fids[..., 0, 0].size)
                ready = prepare(image, lambda done: progress.advance(task, done)).image
                steps += _preparation_steps(image.header.coils, ready.reference is not None)
                image = replace(ready, reference=None)  # or a reader would apply its correction again
            progress.reset(task, description="denoising", total=100)
            result = denoise_image(
                image, method, strength, lambda done: progress.update(task, completed=100 * done)
            )
        details = f"{method}, strength {strength:g}, for a noise SD of {result.noise_sd:.4g}. {CAUTION}"
        written = write_nifti(output, _with_reference(result.image), [*steps, ("Denoising", details)])

    print_warnings(warnings := sentences(result.image.findings, flags_of(denoise)))
    if as_json:
        print_json(
            {
                "file": str(file),
                "method": method,
                "strength": strength,
                "grid": image.header.grid,
                "noise_sd": result.noise_sd,
                "removed_over_noise": result.removed_over_noise,
                "steps": [*(name for name, _ in steps), "Denoising"],
                "outputs": list(map(str, written)),
                "warnings": warnings,
            }
        )
    else:
        print_fields(
            {
                "Method": f"{method}, strength {strength:g}",
                "Done first": ", ".join(name for name, _ in steps) or None,
                "Removed": f"{result.removed_over_noise:.2f} times the noise, as RMS",
                "Wrote": ", ".join(map(str, written)),
            }
        )


def _reconstruction_steps(scan: "Scan") -> list[tuple[str, str]]:
    cells = [one.cell for one in scan.of_kind("signal")]
    steps = [("Signal averaging", "the mean of the repeats")] if len(set(cells)) < len(cells) else []
    return steps + ([("Spatial Fourier transform", "without a filter")] if scan.header.k_space else [])


def _preparation_steps(coils: int, referenced: bool) -> list[tuple[str, str]]:
    steps = [("RF coil combination", "voxel by voxel")] if coils > 1 else []
    if referenced:
        steps.append(("Eddy current correction", "by the water reference"))
    return [
        *steps,
        ("Nuisance peak removal", "water, by HLSVD"),
        ("Frequency and phase correction", "per voxel"),
    ]


def _with_reference(image: "Image") -> "Scan":
    """The noise scan is left out: it no longer describes these data."""
    scan = image.as_scan()
    if image.reference is None:
        return scan
    return scan.with_reference(replace(image, fids=image.reference).as_scan())
