"""NIfTI-MRS files, read and written with nibabel, which leaves the samples as they are stored."""

import gzip
import json
import math
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import Any

import nibabel
import numpy as np

from mrsistream._version import __version__
from mrsistream.io.atomic import replacing
from mrsistream.io.mrs_header import OWN_KEY, UNLOCALISED_MM, Keys, keys_from_header, own_keys
from mrsistream.io.mrs_image import scan_from_image
from mrsistream.io.mrs_layout import pack
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.scan import Kind, Scan, ScanHeader, Transient

_MRS_EXTENSION_CODE = 44
_INTENT = b"mrs_v0_11"
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_MAX_RATIO = 1032
# For each kind that has a file of its own: the key that names the file, and the end of its stem.
_SIBLINGS: dict[Kind, tuple[str, str]] = {
    "noise": ("NoiseFile", "_noise"),
    "reference": ("ReferenceFile", "_ref"),
}


def recognises(path: Path, head: bytes) -> bool:
    if head.startswith(_GZIP_MAGIC):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, 348)
        except zlib.error:
            return False
    return _image_class(head) is not None


def read(path: Path) -> Scan:
    scan, keys = _read_one(path)
    others: list[Transient] = []
    warnings = list(scan.warnings)
    for kind, sibling in _named_siblings(path, keys).items():
        if not sibling.is_file():
            warnings.append(f"the {kind} scan is left out: {sibling.name} is not beside {path.name}")
            continue
        try:
            other, _ = _read_one(sibling)
            scan.with_reference(other)  # raises unless dwell, frequency and coils agree
        except InputError as error:
            raise InputError(f"its {kind} scan {sibling.name}: {error}") from None
        others += [replace(transient, kind=kind) for transient in other.transients]
    return Scan(scan.header, (*others, *scan.transients), tuple(warnings))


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
    # The stack renames in reverse: the main file appears last, and nothing does unless all were written.
    with ExitStack() as stack:
        for kind, target in paths.items():
            keys = keys_from_header(scan.header if kind == "signal" else _sibling_header(scan.header, kind))
            if kind == "signal":
                _record_steps(keys, steps)
                keys[OWN_KEY] |= {key: paths[k].name for k, (key, _) in _SIBLINGS.items() if k in paths}
            image = _image(scan.header, *pack(scan.of_kind(kind), keys))
            with stack.enter_context(replacing(target)).open("wb") as file:
                if target.suffix.lower() == ".gz":
                    # Noise hardly compresses, so a higher level would only cost time.
                    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=file, mtime=0) as compressed:
                        image.to_stream(compressed)
                else:
                    image.to_stream(file)
    return list(paths.values())


def output_paths(path: str | Path, scan: Scan) -> dict[Kind, Path]:
    """The file that `write_nifti` would write for each kind of transient."""
    path = Path(path)
    length = next((len(end) for end in (".nii", ".nii.gz") if path.name.lower().endswith(end)), None)
    if length is None:
        raise InputError(f"{path}: the name of a NIfTI-MRS file must end in .nii.gz or .nii")
    paths: dict[Kind, Path] = {"signal": path}
    for kind, (_, ending) in _SIBLINGS.items():
        if scan.of_kind(kind):
            paths[kind] = path.with_name(path.name[:-length] + ending + path.name[-length:])
    return paths


def refuse_overwriting(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Raise if an output is one of the inputs, or a reference or noise file that one of them names."""
    sources = [source for path in inputs for source in _with_siblings(path) if source.exists()]
    for output in outputs:
        if output.exists() and any(output.samefile(source) for source in sources):
            raise InputError(f"{output}: would overwrite the input; choose another name")


def without_misfits(scan: Scan) -> Scan:
    """The scan without the transients whose shape keeps them out of an array, with a warning for each."""
    misfits = _misfits(scan)
    kept = tuple(transient for transient in scan.transients if transient not in misfits)
    return Scan(scan.header, kept, (*scan.warnings, *(f"{why}; it is left out" for why in misfits.values())))


def _misfits(scan: Scan) -> dict[Transient, str]:
    found = {}
    for kind in ("signal", *_SIBLINGS):
        transients = scan.of_kind(kind)
        points = scan.header.points
        if kind != "signal" and transients:
            points = Counter(transient.samples.shape[1] for transient in transients).most_common(1)[0][0]
        for index, transient in enumerate(transients):
            if transient.samples.shape != (scan.header.coils, points):
                found[transient] = (
                    f"{kind} transient {index} has (coils, points) {transient.samples.shape}, "
                    f"not {(scan.header.coils, points)}"
                )
    return found


def _image_class(head: bytes) -> Any:
    if head[4:8] == b"n+2\0":
        return nibabel.Nifti2Image
    return nibabel.Nifti1Image if head[344:348] == b"n+1\0" else None


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Keys, Any]]:
    """The image, its keys and the open stream. nibabel.load would go by the extension."""
    with path.open("rb") as file:
        compressed = file.peek(2).startswith(_GZIP_MAGIC)
        stream = gzip.GzipFile(fileobj=file) if compressed else file
        try:
            image_class = _image_class(stream.read(348))
            if image_class is None:
                raise InputError("not a NIfTI file")
            stream.seek(0)
            image = image_class.from_file_map(image_class.make_file_map({"image": stream}), mmap=False)
            needed = image.dataobj.offset + math.prod(map(int, image.shape)) * image.get_data_dtype().itemsize
            if needed > path.stat().st_size * (_GZIP_MAX_RATIO if compressed else 1):
                raise InputError(f"truncated: too short for the {image.shape} samples that its header claims")
            yield image, _keys(image.header), stream
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"truncated or damaged: {error}") from None


def _keys(nifti_header: Any) -> Keys:
    for extension in nifti_header.extensions:
        if extension.get_code() == _MRS_EXTENSION_CODE:
            text = extension.content.rstrip(b"\0").decode("utf-8-sig", errors="replace")
            return dict(json.loads(text, parse_constant=lambda _: None))
    raise InputError("a NIfTI image, but not NIfTI-MRS: it has no MRS header extension")


def _read_one(path: Path) -> tuple[Scan, Keys]:
    with _opened(path) as (image, keys, stream):

        def load_samples() -> ComplexArray:
            samples = np.asarray(image.dataobj)
            stream.read(1)  # gzip tests its checksum only on reaching the end
            return samples

        return scan_from_image(image.header, keys, load_samples), keys


def _named_siblings(path: Path, keys: Keys) -> dict[Kind, Path]:
    own = own_keys(keys)
    siblings = {}
    for kind, (key, _) in _SIBLINGS.items():
        if name := own.get(key):
            # A file from elsewhere must not steer us to another folder, by either system's separators.
            if not isinstance(name, str) or PureWindowsPath(f"./{name}").name != name or name == "..":
                raise InputError(f"{key}: expected a plain file name, got {name!r:.60}")
            siblings[kind] = path.with_name(name)
    return siblings


def _with_siblings(path: Path) -> list[Path]:
    try:
        with _opened(path) as (_, keys, _):
            return [path, *_named_siblings(path, keys).values()]
    except (InputError, OSError):  # another format, or a folder
        return [path]


def _sibling_header(header: ScanHeader, kind: Kind) -> ScanHeader:
    suppressed = False if kind == "reference" else None
    return header.model_copy(update={"water_suppressed": suppressed, "expected_transients": None})


def _record_steps(keys: Keys, steps: Sequence[tuple[str, str]]) -> None:
    now = datetime.now().isoformat(timespec="milliseconds")
    for method, details in steps:
        step = {"Time": now, "Program": "mrsistream", "Version": __version__}
        keys.setdefault("ProcessingApplied", []).append({**step, "Method": method, "Details": details})


def _image(header: ScanHeader, samples: ComplexArray, keys: Keys) -> Any:
    image: Any = nibabel.Nifti2Image(samples, None)  # type: ignore[no-untyped-call]
    if header.affine_mm is not None and np.linalg.det(header.affine_mm) != 0:
        image.set_qform(np.array(header.affine_mm), code="scanner")
        image.set_sform(np.array(header.affine_mm), code="scanner")
    else:
        # The standard asks only for this size, but its own library fails on a file without a frame.
        image.set_sform(np.diag([UNLOCALISED_MM] * 3 + [1]), code="aligned")
        image.header["pixdim"][1:4] = UNLOCALISED_MM
    image.header["pixdim"][4] = header.dwell_s
    image.header["intent_name"] = _INTENT
    image.header.set_xyzt_units("mm", "sec")
    text = json.dumps(keys, allow_nan=False, default=lambda number: number.item())  # numpy's scalars
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(_MRS_EXTENSION_CODE, text.encode()))
    return image
