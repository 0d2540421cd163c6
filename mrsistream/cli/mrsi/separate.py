"""`mrsistream mrsi separate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json, print_warnings, printable
from mrsistream.cli.reading import reads_scan
from mrsistream.jobs.progress import progress_bar
from mrsistream.model.errors import naming
from mrsistream.model.finding import flags_of, remark, sentences

if TYPE_CHECKING:
    from mrsistream.io.options import ReadOptions
    from mrsistream.mrsi.separate import Separation

_Band = Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="The band to use, in ppm.")]


@reads_scan()
def separate(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A grid: a scanner's file or a stored scan.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")
    ],
    method: Annotated[
        Literal["nmf", "semi-nmf", "convex"],
        typer.Option(case_sensitive=False, help="nmf allows no inverted line, such as lactate's."),
    ] = "nmf",
    sources: Annotated[int, typer.Option(min=2, max=8, metavar="K", help="How many tissues.")] = 2,
    ppm: _Band = (0.5, 4.0),
    rim: Annotated[
        int | None,
        typer.Option(
            min=0, max=256, metavar="VOXELS", help="How much of the box's rim to keep out of the sources."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**32 - 1, metavar="N", help="For the start.")] = 0,
    as_json: JsonFlag = False,
    *,
    reading: "ReadOptions",
) -> None:
    """Separate a grid into tissue spectra and maps of their fractions.

    \b
    Example:
      mrsistream mrsi separate csi.rda -o tissues --method convex --sources 3
    """
    import numpy as np

    from mrsistream.io.nifti.maps import check_folder
    from mrsistream.io.open_scan import open_scan
    from mrsistream.mrsi.prepare import prepare
    from mrsistream.mrsi.reconstruct import reconstruct
    from mrsistream.mrsi.screening import screen
    from mrsistream.mrsi.separate import separate as separate_image

    check_folder(output)
    with progress_bar() as progress:
        task = progress.add_task("reading", total=None)
        scan = open_scan(file, None, reading)
        with naming(file):
            image = reconstruct(screen(scan)[0])
            progress.update(task, description="preparing", total=image.fids[..., 0, 0].size)
            prepared = prepare(image, lambda done: progress.advance(task, done))
            progress.update(task, description="separating")
            found = separate_image(prepared.image, prepared.mask, method, sources, ppm, seed, rim)
        written = _write(found, output, file, method)

    described = [
        {
            "mean_fraction": float(found.fractions[found.mask, index].mean()),
            "fraction_sd": float(found.fraction_sd[index]),
            "pure_voxels": int(found.pure_voxels[index]),
            "tallest_ppm": float(found.ppm[np.abs(source).argmax()]),
        }
        for index, source in enumerate(found.sources)
    ]
    voxels, explained = int(found.mask.sum()), float(np.median(found.explained[found.mask]))
    stale = [path.name for path in sorted(output.glob("abundance_*.nii.gz")) if path not in written]
    left = [remark("stale-file", f"{name} is left from an earlier run.") for name in stale]
    warnings = sentences([*found.findings, *left], flags_of(separate))
    print_warnings(warnings)
    if as_json:
        print_json(
            {
                "file": str(file),
                "method": method,
                "seed": seed,
                "voxels": voxels,
                "components": found.components,
                "explained": explained,
                "sources": described,
                "outputs": list(map(str, written)),
                "warnings": warnings,
            }
        )
        return
    lines = {
        f"Source {number}": f"{one['mean_fraction']:.0%} on average, pure in {one['pure_voxels']} voxels, "
        f"tallest at {one['tallest_ppm']:.2f} ppm"
        for number, one in enumerate(described, 1)
    }
    print_fields(
        {
            "Method": f"{method}, on {voxels} voxels",
            **lines,
            "Explained": f"{explained:.0%} of the median voxel's power",
            "Wrote": f"{len(written)} files in {output}; see sources.png",
        }
    )


def _write(found: "Separation", folder: Path, file: Path, method: str) -> list[Path]:
    import numpy as np

    from mrsistream.io.atomic import replacing
    from mrsistream.io.nifti.maps import map_paths, write_maps
    from mrsistream.io.nifti.write import refuse_overwriting
    from mrsistream.report.sources_figure import sources_figure

    numbers = range(1, len(found.sources) + 1)
    maps: dict[str, Any] = {f"abundance_{number}": found.fractions[..., number - 1] for number in numbers}
    maps |= {"explained": found.explained, "trusted": found.trusted}
    maps["rgb"] = np.round(255 * found.rgb).astype("u1").view([(name, "u1") for name in "RGB"])[..., 0]
    lines = [",".join(["ppm", *(f"source_{number}" for number in numbers)])]
    lines += [
        ",".join(f"{value:.6g}" for value in row) for row in zip(found.ppm, *found.sources, strict=True)
    ]
    picture = folder / "sources.png"
    refuse_overwriting([file], map_paths(folder, maps).values())
    figure = sources_figure(found, printable(f"{file.resolve().name}: {method}"))
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(picture) as partial:
        figure.savefig(partial, format="png", dpi=110)
        written = write_maps(folder, maps, found.header, {"sources.csv": "\n".join(lines) + "\n"})
    return [*written, picture]
