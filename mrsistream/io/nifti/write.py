"""Writing NIfTI-MRS files."""

import gzip
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from mrsistream._version import __version__
from mrsistream.io.atomic import replacing
from mrsistream.io.nifti.header import OWN_KEY, UNLOCALISED_MM, Keys, keys_from_header, own_keys
from mrsistream.io.nifti.layout import pack
from mrsistream.io.nifti.position import set_position
from mrsistream.io.nifti.read import MRS_EXTENSION_CODE, SIBLINGS, named_siblings, peek_keys
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.model.scan import MAX_POINTS, MIN_POINTS, Kind, Scan, ScanHeader, Transient

_INTENT = b"mrs_v0_11"
_LARGEST_COMPRESSED_BYTES = 2**24  # beyond this, seconds of waiting would save a twelfth


def write_nifti(path: str | Path, scan: Scan, steps: Sequence[tuple[str, str]] = ()) -> list[Path]:
    """Write the scan, and return the paths written, `path` first.

    Water references and noise scans go to files beside it. `steps` are the (method, details) of the
    processing, and are added to ProcessingApplied.
    """
    paths = output_paths(path, scan)
    if not scan.of_kind("signal"):
        raise InputError(f"{path}: the scan has no transients to write")
    if misfits := _misfits(scan):
        raise InputError(f"{path}: {next(iter(misfits.values()))}")
    for kind, target in paths.items():
        # The user chose `path`, but not these names, and a water scan of theirs may well have one.
        if kind != "signal" and target.exists() and own_keys(peek_keys(target)).get("Kind") != kind:
            raise InputError(f"{target}: the {kind} scan would overwrite this file; choose another name")
    # The stack renames in reverse: the main file appears last, and nothing does unless all were written.
    with ExitStack() as stack:
        for kind, target in paths.items():
            keys = keys_from_header(scan.header if kind == "signal" else _sibling_header(scan.header, kind))
            if kind == "signal":
                _record_steps(keys, steps)
                keys[OWN_KEY] |= {key: paths[k].name for k, (key, _) in SIBLINGS.items() if k in paths}
            else:
                keys[OWN_KEY]["Kind"] = kind
            transients = scan.of_kind(kind)
            # A grid's noise scan, and at times its reference, is not phase-encoded.
            encoded = kind == "signal" or any(transient.cell for transient in transients)
            samples, keys = pack(transients, keys, scan.header.grid if encoded else None)
            image = mrs_image_of(scan.header, samples, keys)
            with stack.enter_context(replacing(target)).open("wb") as file:
                if target.suffix.lower() == ".gz":
                    # Noise hardly compresses, so a higher level would only cost time.
                    level = 1 if samples.nbytes < _LARGEST_COMPRESSED_BYTES else 0
                    with gzip.GzipFile("", "wb", compresslevel=level, fileobj=file, mtime=0) as compressed:
                        image.to_stream(compressed)
                else:
                    image.to_stream(file)
    return list(paths.values())


def check_nifti_name(path: Path) -> str:
    """Its ending."""
    if ending := next((end for end in (".nii", ".nii.gz") if path.name.lower().endswith(end)), None):
        return ending
    raise InputError(f"{path}: the name of a NIfTI-MRS file must end in .nii.gz or .nii")


def output_paths(path: str | Path, scan: Scan) -> dict[Kind, Path]:
    """The file that `write_nifti` would write for each kind of transient."""
    path = Path(path)
    length = len(check_nifti_name(path))
    paths: dict[Kind, Path] = {"signal": path}
    for kind, (_, ending) in SIBLINGS.items():
        if scan.of_kind(kind):
            paths[kind] = path.with_name(path.name[:-length] + ending + path.name[-length:])
    return paths


def refuse_overwriting(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Raise if an output is one of the inputs, or a reference or noise file that one of them names."""
    named = (source for path in inputs for source in (path, *named_siblings(path, peek_keys(path)).values()))
    sources = [source for source in named if source.exists()]
    for output in outputs:
        if output.exists() and any(output.samefile(source) for source in sources):
            raise InputError(f"{output}: would overwrite the input; choose another name")


def without_misfits(scan: Scan) -> Scan:
    """The scan without the transients whose shape keeps them out of an array, with a warning for each."""
    misfits = _misfits(scan)
    kept = tuple(transient for transient in scan.transients if transient not in misfits)
    return Scan(
        scan.header,
        kept,
        (*scan.findings, *(remark("left-out", f"{why}; it is left out") for why in misfits.values())),
    )


def _misfits(scan: Scan) -> dict[Transient, str]:
    found = {}
    for kind in ("signal", *SIBLINGS):
        transients = scan.of_kind(kind)
        points = scan.header.points
        if kind != "signal" and transients:
            points = Counter(transient.samples.shape[1] for transient in transients).most_common(1)[0][0]
            points = min(max(points, MIN_POINTS), MAX_POINTS)  # or the file could not be read back
        for index, transient in enumerate(transients):
            if transient.samples.shape != (scan.header.coils, points):
                found[transient] = (
                    f"{kind} transient {index} has (coils, points) {transient.samples.shape}, "
                    f"not {(scan.header.coils, points)}"
                )
    return found


def _sibling_header(header: ScanHeader, kind: Kind) -> ScanHeader:
    suppressed = False if kind == "reference" else None
    return header.model_copy(update={"water_suppressed": suppressed, "expected_transients": None})


def _record_steps(keys: Keys, steps: Sequence[tuple[str, str]]) -> None:
    now = datetime.now().isoformat(timespec="milliseconds")
    for method, details in steps:
        step = {"Time": now, "Program": "mrsistream", "Version": __version__}
        keys.setdefault("ProcessingApplied", []).append({**step, "Method": method, "Details": details})


def mrs_image_of(header: ScanHeader, samples: ComplexArray, keys: Keys) -> Any:
    image: Any = nibabel.Nifti2Image(samples, None)  # type: ignore[no-untyped-call]
    if not set_position(image, header):
        # The standard asks only for this size, but its own library fails on a file without a frame.
        image.set_sform(np.diag([UNLOCALISED_MM] * 3 + [1]), code="aligned")
        image.header["pixdim"][1:4] = UNLOCALISED_MM
    image.header["pixdim"][4] = header.dwell_s
    image.header["intent_name"] = _INTENT
    image.header.set_xyzt_units("mm", "sec")
    text = json.dumps(keys, allow_nan=False, default=lambda number: number.item())  # numpy's scalars
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(MRS_EXTENSION_CODE, text.encode()))
    return image
