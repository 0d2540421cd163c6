"""Reading NIfTI-MRS files with nibabel, which leaves the samples as they are stored."""

import gzip
import json
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import nibabel
import numpy as np
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError

from mrsistream.io.nifti.header import Keys, own_keys
from mrsistream.io.nifti.image import scan_from_image
from mrsistream.io.options import ReadOptions
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.model.scan import Kind, Scan, Transient

MRS_EXTENSION_CODE = 44
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_MAX_RATIO = 1032
# For each kind that has a file of its own: the key that names the file, and the end of its stem.
SIBLINGS: dict[Kind, tuple[str, str]] = {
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


def read(path: Path, options: ReadOptions) -> Scan:
    scan, keys = _read_one(path)
    others: list[Transient] = []
    findings = list(scan.findings)
    for kind, sibling in named_siblings(path, keys).items():
        if kind == "reference" and not options.reference_beside:
            continue
        if not sibling.is_file():
            findings.append(
                remark("left-out", f"the {kind} scan is left out: {sibling.name} is not beside {path.name}")
            )
            continue
        try:
            other, _ = _read_one(sibling)
            scan.with_reference(other)  # raises unless dwell, frequency and coils agree
        except InputError as error:
            raise InputError(f"its {kind} scan {sibling.name}: {error}") from None
        others += [replace(transient, kind=kind) for transient in other.transients]
    return Scan(scan.header, (*others, *scan.transients), tuple(findings))


def _image_class(head: bytes) -> Any:
    if head[4:8] == b"n+2\0":
        return nibabel.Nifti2Image
    return nibabel.Nifti1Image if head[344:348] == b"n+1\0" else None


def _extension_bytes(head: bytes, header_bytes: int) -> int:
    """The size of the first extension. The header starts with its own size, which shows the byte order."""
    flag, size = head[header_bytes : header_bytes + 1], head[header_bytes + 4 : header_bytes + 8]
    return int.from_bytes(size, "little" if head[0] else "big") if any(flag) else 0


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Keys, Any]]:
    """The image, its keys and the open stream. nibabel.load would go by the extension."""
    with path.open("rb") as file:
        compressed = file.peek(2).startswith(_GZIP_MAGIC)
        stream = gzip.GzipFile(fileobj=file) if compressed else file
        try:
            head = stream.read(552)
            image_class = _image_class(head)
            if image_class is None:
                raise InputError("not a NIfTI file")
            most_bytes = path.stat().st_size * (_GZIP_MAX_RATIO if compressed else 1)
            if _extension_bytes(head, image_class.header_class.sizeof_hdr) > most_bytes:
                raise InputError("truncated: too short for the extension that its header claims")
            stream.seek(0)
            image = image_class.from_file_map(image_class.make_file_map({"image": stream}), mmap=False)
            needed = image.dataobj.offset + math.prod(map(int, image.shape)) * image.get_data_dtype().itemsize
            if needed > most_bytes:
                raise InputError(f"truncated: too short for the {image.shape} samples that its header claims")
            yield image, _keys(image.header), stream
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"truncated or damaged: {error}") from None


def _keys(nifti_header: Any) -> Keys:
    for extension in nifti_header.extensions:
        if extension.get_code() == MRS_EXTENSION_CODE:
            text = extension.content.rstrip(b"\0").decode("utf-8-sig", errors="replace")
            return dict(json.loads(text, parse_constant=lambda _: None))
    raise InputError("a NIfTI image, but not NIfTI-MRS: it has no MRS header extension")


def _read_one(path: Path) -> tuple[Scan, Keys]:
    with _opened(path) as (image, keys, stream):

        def load_samples() -> ComplexArray:
            samples = np.asarray(image.dataobj)
            # gzip tests its checksum only at the end, and a damaged stream can run on past the samples.
            while stream.read(2**20):
                pass
            return samples

        return scan_from_image(image.header, keys, load_samples), keys


def named_siblings(path: Path, keys: Keys) -> dict[Kind, Path]:
    own = own_keys(keys)
    siblings = {}
    for kind, (key, _) in SIBLINGS.items():
        if name := own.get(key):
            # A file from elsewhere must not steer us to another folder, by either system's separators.
            if not isinstance(name, str) or PureWindowsPath(f"./{name}").name != name or name == "..":
                raise InputError(f"{key}: expected a plain file name, got {name!r:.60}")
            siblings[kind] = path.with_name(name)
    return siblings


def peek_keys(path: Path) -> Keys:
    """The header extension alone. Empty for whatever is not a readable NIfTI-MRS file."""
    try:
        with _opened(path) as (_, keys, _):
            return keys
    except (ValueError, OSError, HeaderDataError, WrapStructError):
        return {}
