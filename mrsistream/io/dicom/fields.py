"""The fields of a spectroscopy DICOM file under their standard keywords, wherever its maker put them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mrsistream.model.errors import InputError

Fields = dict[str, Any]

STANDARD_CLASS = "1.2.840.10008.5.1.4.1.1.4.2"  # MR Spectroscopy Storage
SIEMENS_CLASS = "1.3.12.2.1107.5.9.1"  # syngo non-image storage, VA to VE
PHILIPS_CLASS = "1.3.46.670589.11.0.0.12.1"  # the "classic" export
SAMPLES_TAG = {STANDARD_CLASS: 0x56000020, SIEMENS_CLASS: 0x7FE11010, PHILIPS_CLASS: 0x20051270}
BYTES_PER_POINT = 8

_PHILIPS_FRAMES, _PHILIPS_VOXEL = 0x2005140F, 0x20051085
_USEFUL_SEQUENCES = (
    *("MREcho", "MRTiming", "MRModifier", "MRDiffusion", "MRReceiveCoil", "MRSpectroscopy"),
    *("Plane", "PixelMeasures"),
)
# With the type of each, which a file in implicit VR does not state. The voxel's names are those of a SPAR.
_PHILIPS_TAGS = {
    0x20011083: ("ImagingFrequency", "text"),
    0x20011087: ("ImagedNucleus", "text"),
    0x20051304: ("MixNumber", "<i2"),
    0x20051310: ("EffectiveEchoTime", "<f4"),
    0x20051315: ("SpectroscopyAcquisitionDataColumns", "<u4"),
    0x20051357: ("SpectralWidth", "<f4"),
    0x20051597: ("Edited", "text"),
    0x20051598: ("EditOn", "text"),
    **{
        0x20051054 + 3 * row + column: (f"{axis}_{measure}", "<f4")
        for row, measure in enumerate(("angulation", "size", "off_center"))
        for column, axis in enumerate(("ap", "cc", "lr"))
    },
}


def file_fields(dataset: Any, sop_class: str) -> Fields:
    """What holds for the whole file, and else for its first frame. Empty fields are left out."""
    fields = _flattened(dataset)
    for tag in (_PHILIPS_FRAMES, _PHILIPS_VOXEL, "SharedFunctionalGroupsSequence"):
        for item in _items(dataset, tag)[:1]:
            fields = _flattened(item, nested=True) | fields
    for item in _items(dataset, "PerFrameFunctionalGroupsSequence")[:1]:
        fields = _flattened(item, nested=True) | fields
    if sop_class == SIEMENS_CLASS:
        fields |= _csa_fields(dataset)
    return fields


def frame_fields(dataset: Any, frames: int) -> Iterator[Fields]:
    """What each frame says of itself. Philips has a private item for each voxel of each frame."""
    private, standard = (
        _items(dataset, tag) for tag in (_PHILIPS_FRAMES, "PerFrameFunctionalGroupsSequence")
    )
    for frame in range(frames):
        fields: Fields = {}
        for items in (private, standard):
            if items and len(items) % frames == 0:
                fields |= _flattened(items[frame * len(items) // frames], nested=True)
        yield fields


def first(fields: Fields, *keys: str) -> Any:
    """The first value of the first of these fields that is there. A second is for 2D spectroscopy."""
    value = next((fields[key] for key in keys if key in fields), None)
    return value[0] if isinstance(value, list) else value


def samples_shape(fields: Fields, held_bytes: int) -> tuple[int, int, int, int, int]:
    """Frames, rows, columns, steps of a second spectral axis, and points; checked against the bytes held."""
    if fields.get("DataRepresentation", "COMPLEX") != "COMPLEX":
        raise InputError(f"DataRepresentation: needs complex samples, got {fields['DataRepresentation']:.20}")
    steps = max(int(fields.get("DataPointRows") or 1), 1)
    held = held_bytes // BYTES_PER_POINT // steps
    # Philips' Rows and Columns may be those of a picture of the spectrum.
    sizes = [("Rows", "Columns"), ("SpectroscopyAcquisitionPhaseRows", "SpectroscopyAcquisitionPhaseColumns")]
    if "philips" in str(fields.get("Manufacturer")).lower() and sizes[1][0] in fields:
        sizes.reverse()
    stated = int(fields.get("NumberOfFrames") or 0)
    shapes: list[tuple[int, int, int, int]] = []
    for keys in sizes:
        if shapes and keys[0] not in fields:
            continue
        rows, columns = (int(fields.get(key) or 1) for key in keys)
        counts = [fields.get(key) for key in ("DataPointColumns", "SpectroscopyAcquisitionDataColumns")]
        for points in [int(count) for count in counts if count] or [held // (rows * columns * (stated or 1))]:
            shapes.append((stated or max(held // max(rows * columns * points, 1), 1), rows, columns, points))
    # A volume may be exported as one file for each slice, each of which counts them all.
    shapes += [(1, *shape[1:]) for shape in shapes if shape[1] * shape[2] > 1]
    for shape in shapes:
        if min(shape) > 0 and math.prod(shape) * steps == held_bytes // BYTES_PER_POINT:
            return (*shape[:3], steps, shape[3])
    claimed = " x ".join(map(str, (*shapes[0][:3], steps * shapes[0][3])))
    raise InputError(
        f"truncated or damaged: frames, rows, columns and points are {claimed}, "
        f"but {held_bytes // BYTES_PER_POINT} points follow"
    )


def _items(dataset: Any, tag: int | str) -> Any:
    return dataset[tag].value if tag in dataset and dataset[tag].VR == "SQ" else []


def _flattened(dataset: Any, nested: bool = False) -> Fields:
    from pydicom.datadict import keyword_for_tag

    fields: Fields = {}
    for tag in sorted(dataset.keys()):
        # Other private elements are never parsed: they are many, and often malformed.
        if tag in SAMPLES_TAG.values() or (tag.is_private and tag not in (*_PHILIPS_TAGS, _PHILIPS_FRAMES)):
            continue
        name = keyword_for_tag(tag)
        if name.endswith("Sequence") and not (nested and name.startswith(_USEFUL_SEQUENCES)):
            continue
        element = dataset[tag]
        if element.is_empty:
            continue
        key, value = element.keyword, element.value
        if element.VR == "SQ":
            fields = _flattened(value[0], nested) | fields if nested else fields
        elif tag in _PHILIPS_TAGS:
            key, kind = _PHILIPS_TAGS[tag]
            if isinstance(value, bytes):
                value = (
                    value.decode("latin-1").strip("\0 ")
                    if kind == "text"
                    else np.frombuffer(value, kind)[0].item()
                )
            fields.setdefault(key, list(value) if element.VM > 1 else value)
        else:
            fields[key] = list(value) if element.VM > 1 else value
    return fields


def _csa_fields(dataset: Any) -> Fields:
    from nibabel.nicom import csareader

    csa: Any = csareader.get_csa_header(dataset)  # type: ignore[no-untyped-call]
    tags = csa["tags"] if csa else {}
    items = {key: tag["items"] for key, tag in tags.items() if tag["items"]}
    fields = {key: values if len(values) > 1 else values[0] for key, values in items.items()}
    if fields.get("RealDwellTime"):
        fields["SpectralWidth"] = 1e9 / fields["RealDwellTime"]
    return fields | {"HasCsa": bool(csa)}
