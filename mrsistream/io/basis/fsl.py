"""FSL-MRS's basis set: a folder with a JSON file for each molecule.

Its reader conjugates these FIDs, as it does those of a NIfTI-MRS file, so they are stored in our sign.
It takes their centre to be 4.65 ppm.
"""

import json
import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mrsistream._version import __version__
from mrsistream.io.atomic import partial_name, rename, replacing, sync_folder
from mrsistream.io.names import file_stems
from mrsistream.io.nifti.header import OWN_KEY
from mrsistream.io.text import read_text
from mrsistream.model.basis import Basis, distinct_names
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.model.scan import WATER_PPM

_VERSION = 1
_MAX_BYTES = 128 * 2**20  # FSL-MRS's simulator also stores its density matrices
_OWN_FIELDS = ("te_ms", "sequence", "condition")
_LITTER = (".ds_store", "thumbs.db", "desktop.ini")


def check_replaceable(folder: Path) -> None:
    """Raise unless everything in the folder is ours: a measured spectrum there may be the only copy."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder}: is a file; give a folder, or a name that ends in .basis or .nii.gz")
    if folder.samefile(Path.cwd()):
        raise InputError(f"{folder}: is the working folder; name a new folder for the basis set")
    for path in folder.iterdir():
        if not (path.is_file() and (path.name.lower() in _LITTER or _is_ours(path))):
            raise InputError(
                f"{folder}: holds {path.name}, which mrsistream basis did not write; choose another name"
            )


@contextmanager
def staged_folder(folder: Path, basis: Basis) -> Iterator[None]:
    """Write beside `folder`, and take its place if the block succeeds."""
    folder = folder.resolve()
    new, old = (folder.with_name(partial_name()) for _ in range(2))
    try:
        new.mkdir()
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    try:
        _write_files(new, basis.centred_on(WATER_PPM))
        yield
        check_replaceable(folder)
        if folder.exists():
            rename(folder, old)
        rename(new, folder)
        sync_folder(folder.parent)
    finally:
        if old.exists() and not folder.exists():
            rename(old, folder)
        for leftover in (new, old):
            shutil.rmtree(leftover, ignore_errors=True)


def read_fsl(folder: Path) -> Basis:
    paths = sorted(
        path for path in folder.iterdir() if path.suffix.lower() == ".json" and path.name[0] != "."
    )
    if not paths:
        raise InputError(f"{folder}: is not an FSL-MRS basis set: it has no .json file")
    parts, ours = zip(*map(_read_file, paths), strict=True)
    first: Basis = parts[0]
    for path, part in zip(paths, parts, strict=True):
        for field in ("points", "dwell_s", "f0_mhz"):
            this, that = getattr(part, field), getattr(first, field)
            if not math.isclose(this, that, rel_tol=1e-3 if field == "f0_mhz" else 1e-5):
                raise InputError(f"{path}: {field} is {this:g}, but {that:g} in {paths[0].name}")
    names, findings = distinct_names([part.names[0] for part in parts])
    basis = replace(
        first,
        names=names,
        findings=findings,
        fids=np.concatenate([part.fids for part in parts]),
        linewidth_hz=first.linewidth_hz if len({part.linewidth_hz for part in parts}) == 1 else None,
    )
    foreign = ~np.array(ours)
    if foreign.any() and _is_mirrored(basis, foreign):
        finding = remark(
            "basis", f"{folder}: its spectra were mirrored about {WATER_PPM} ppm, and have been turned round"
        )
        fids = np.where(foreign[:, None], basis.fids.conj(), basis.fids)
        return replace(basis, fids=fids, findings=(*findings, finding))
    return basis


def _is_mirrored(basis: Basis, rows: np.ndarray) -> bool:
    """FSL-MRS's simulator and its converter store opposite signs, and its fit also goes by the content."""
    power = abs(np.fft.fft(basis.fids[rows])) ** 2
    power /= np.maximum(power.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    upfield_ppm = np.fft.fftfreq(basis.points, basis.dwell_s) / basis.f0_mhz
    band = (abs(upfield_ppm) > 0.45) & (abs(upfield_ppm) < 4.45)  # 0.2 to 4.2 ppm, and its mirror image
    upfield, downfield = (power[:, band & side].sum() for side in (upfield_ppm > 0, upfield_ppm < 0))
    return bool(downfield > max(2 * upfield, len(power) / 4))


def _read_file(path: Path) -> tuple[Basis, bool]:
    text = read_text(path, _MAX_BYTES)
    try:
        content = json.loads(text)
        entry, own = content["basis"], content.get(OWN_KEY, {})
        if own.get("version", _VERSION) > _VERSION:
            raise InputError("written by a later mrsistream; please upgrade")
        real, imaginary = np.array([entry["basis_re"], entry["basis_im"]], dtype=float).reshape(2, 1, -1)
        width_hz = entry.get("basis_width")
        basis = Basis(
            (str(entry.get("basis_name") or path.stem),),
            real + 1j * imaginary,
            float(entry["basis_centre"]),
            float(entry["basis_dwell"]),
            linewidth_hz=None if width_hz is None else float(width_hz),
            **{field: own.get(field) for field in _OWN_FIELDS},
        )
    except KeyError as error:
        raise InputError(f"{path}: {error.args[0]}: missing") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path}: is not an FSL-MRS basis file: {error}") from None
    return basis, bool(own)


def _is_ours(path: Path) -> bool:
    try:
        return path.suffix == ".json" and _read_file(path)[1]
    except InputError:
        return False


def _write_files(folder: Path, basis: Basis) -> None:
    # The name inside a file is the one that counts.
    for name, stem, fid in zip(basis.names, file_stems(basis.names), basis.fids, strict=True):
        content: dict[str, Any] = {
            "basis": {
                "basis_re": fid.real.tolist(),
                "basis_im": fid.imag.tolist(),
                "basis_dwell": basis.dwell_s,
                "basis_centre": basis.f0_mhz,
                "basis_width": basis.linewidth_hz,
                "basis_name": name,
            },
            "meta": {"SimVersion": f"mrsistream {__version__}"},
            OWN_KEY: {"version": _VERSION, **{field: getattr(basis, field) for field in _OWN_FIELDS}},
        }
        with replacing(folder / f"{stem}.json") as partial:
            partial.write_text(json.dumps(content, allow_nan=False), encoding="ascii")
