"""Basis sets to and from files, in the format that the name asks for."""

import gzip
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Literal

import numpy as np

from mrsistream.io.atomic import replacing
from mrsistream.io.basis.fsl import check_replaceable, read_fsl, staged_folder
from mrsistream.io.basis.lcmodel import format_lcmodel, parse_lcmodel
from mrsistream.io.nifti.header import OWN_KEY, Keys, keys_from_header, own_keys
from mrsistream.io.nifti.read import peek_keys
from mrsistream.io.nifti.write import mrs_image_of
from mrsistream.io.text import read_text
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError, naming

Format = Literal["LCModel", "NIfTI-MRS", "FSL-MRS"]
_ENDINGS: dict[str, Format] = {
    ".basis": "LCModel",
    ".nii": "NIfTI-MRS",
    ".nii.gz": "NIfTI-MRS",
    "": "FSL-MRS",
}
_MAX_BYTES = 128 * 2**20


def basis_format(path: Path) -> Format:
    return _ENDINGS[_ending(path).lower()]


def read_basis(path: str | Path) -> Basis:
    """An LCModel .basis file or an FSL-MRS folder."""
    path = Path(path)
    if path.is_dir():
        return read_fsl(path)
    if basis_format(path) == "NIfTI-MRS":
        raise InputError(f"{path}: give a basis set as an LCModel .basis file or an FSL-MRS folder")
    text = read_text(path, _MAX_BYTES)
    with naming(path):
        return parse_lcmodel(text)


def basis_paths(path: str | Path, conditions: Sequence[str] = ()) -> list[Path]:
    """`path`, then one beside it for each condition. Raises if writing one would destroy something."""
    path = Path(path)
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if basis_format(path) == "FSL-MRS":
        check_replaceable(path)
    ending = _ending(path)
    labels = [re.sub(r"[^\w+-]", "_", condition) for condition in conditions]
    if len({label.casefold() for label in labels}) < len(labels):
        raise InputError(f"{path}: the conditions {', '.join(conditions)} would share a file name")
    beside = [path.with_name(f"{path.name.removesuffix(ending)}_{label}{ending}") for label in labels]
    for other in beside:
        if not ending:
            check_replaceable(other)
        elif other.exists() and not _is_ours(other):  # the user chose `path`, but not this name
            raise InputError(f"{other}: a condition's basis set would overwrite this; choose another name")
    return [path, *beside]


def write_basis(path: str | Path, basis: Basis, conditions: Sequence[Basis] = ()) -> list[Path]:
    """Write `basis`, and the sets of an edited sequence's conditions beside it. Returns the paths."""
    paths = basis_paths(path, [one.condition or "" for one in conditions])
    # The stack renames in reverse: `path` appears last, and nothing does unless all were written.
    with ExitStack() as stack:
        for target, one in zip(paths, (basis, *conditions), strict=True):
            if basis_format(target) == "FSL-MRS":
                stack.enter_context(staged_folder(target, one))
            else:
                stack.enter_context(replacing(target)).write_bytes(_file_content(target, one))
    return paths


def _file_content(path: Path, basis: Basis) -> bytes:
    if basis_format(path) == "LCModel":
        return format_lcmodel(basis).encode("ascii")
    keys: Keys = keys_from_header(basis.header) | {
        "dim_5": "DIM_USER_0",
        "dim_5_info": "Molecules of a basis set",
        "dim_5_header": {"Molecule": {"Value": list(basis.names), "Description": "The name of each FID."}},
    }
    keys[OWN_KEY] |= {"Basis": {"LinewidthHz": basis.linewidth_hz, "Condition": basis.condition}}
    samples = basis.fids.T.astype(np.complex64)[None, None, None]
    content: bytes = mrs_image_of(basis.header, samples, keys).to_bytes()
    return gzip.compress(content, mtime=0) if path.suffix.lower() == ".gz" else content


def _is_ours(path: Path) -> bool:
    if basis_format(path) == "NIfTI-MRS":
        return "Basis" in own_keys(peek_keys(path))
    with path.open("rb") as file:
        return b"IDBASI = 'mrsistream " in file.read(1024)


def _ending(path: Path) -> str:
    """As the user spelt it; empty for a folder."""
    length = next(len(ending) for ending in _ENDINGS if path.name.lower().endswith(ending))
    return path.name[len(path.name) - length :]
