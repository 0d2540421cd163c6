"""Writing maps: a plain NIfTI image of each, on the voxels of a grid."""

import gzip
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.typing import NDArray

from mrsistream.io.atomic import replacing
from mrsistream.io.names import file_stems
from mrsistream.io.nifti.position import set_position
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader


def write_maps(
    folder: str | Path,
    maps: Mapping[str, NDArray[Any]],
    header: ScanHeader,
    pages: Mapping[str, str] | None = None,
) -> list[Path]:
    """Write NAME.nii.gz for each (x, y, z) map, and any text `pages` by file name: all of them or none.

    The folder is made if need be. What is not finite is written as 0, which every viewer can scale.
    """
    folder, paths = Path(folder), map_paths(folder, maps)
    check_folder(folder)
    files = {paths[name]: _encoded(values, header) for name, values in maps.items()}
    files |= {folder / name: text.encode("utf-8", "replace") for name, text in (pages or {}).items()}
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        for path, content in files.items():
            stack.enter_context(replacing(path)).write_bytes(content)
    return list(files)


def check_folder(folder: Path) -> None:
    """Raise if a file stands where the folder or one above it should be."""
    nearest = next((path for path in (folder, *folder.parents) if path.exists()), None)
    if nearest is not None and not nearest.is_dir():
        raise InputError(f"{nearest}: is a file, and the maps need a folder")


def map_paths(folder: str | Path, names: Iterable[str]) -> dict[str, Path]:
    """A file for each map. Names may come from a user's basis set."""
    names = list(names)
    return {name: Path(folder, f"{stem}.nii.gz") for name, stem in zip(names, file_stems(names), strict=True)}


def _encoded(values: NDArray[Any], header: ScanHeader) -> bytes:
    if values.shape[:3] != header.grid:
        raise ValueError(f"a map of {values.shape} does not lie on the grid {header.grid}")
    if values.dtype == bool:
        values = values.astype(np.uint8)
    elif values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, 0).astype(np.float32)
    image: Any = nibabel.Nifti1Image(values, None)  # type: ignore[no-untyped-call]
    if set_position(image, header):
        image.header.set_xyzt_units("mm")
    return gzip.compress(image.to_bytes(), mtime=0)
