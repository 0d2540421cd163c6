"""A scan from the fields of DICOM files, for what spec2nii fails on or misreads.

That is: Philips and other makers, several frames in a file, a file for each slice, and Siemens headers
that are old or were stripped.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrsistream.io.dicom.fields import (
    SAMPLES_TAG,
    SIEMENS_CLASS,
    Fields,
    file_fields,
    first,
    frame_fields,
    samples_shape,
)
from mrsistream.io.dicom.geometry import affine_mm, slice_indices
from mrsistream.io.dicom.settings import Setup, setup_of, varying
from mrsistream.io.nifti.header import Keys, header_from_keys
from mrsistream.io.vendors.via_spec2nii import strength
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.model.scan import Kind, Scan, Transient
from mrsistream.model.settings import TR, Settings

_MIN_REFERENCE_RATIO = 2
_SECOND_AXIS = "DIM_INDIRECT_0"
_TEXTS = {
    "SequenceName": ("PulseSequenceName", "SequenceName"),
    "ManufacturersModelName": ("ManufacturerModelName",),
    "RxCoil": ("ReceiveCoilName", "ReceivingCoil"),
    "PatientDoB": ("PatientBirthDate",),
    **{
        key: (key,)
        for key in (
            *("Manufacturer", "ProtocolName", "SoftwareVersions", "PatientPosition", "PatientName"),
            *("PatientID", "PatientSex", "InstitutionName", "DeviceSerialNumber"),
        )
    },
}


@dataclass(frozen=True, eq=False)
class _Frame:
    samples: ComplexArray
    """(rows, columns, steps of a second spectral axis, points)"""
    fields: Fields
    kind: Kind
    setup: Setup


def scan_from_datasets(datasets: Sequence[Any], sop_class: str) -> Scan:
    """The files of one series, in order."""
    frames = [frame for dataset in datasets for frame in _frames(dataset, sop_class)]
    findings = []
    if fids := [frame for frame in frames if frame.fields.get("SignalDomainColumns") != "FREQUENCY"]:
        if len(fids) < len(frames):
            findings.append(
                remark(
                    "left-out",
                    "the scanner's processed spectra are left out, as the series also has the FIDs",
                )
            )
        frames = fids
    else:
        findings.append(
            remark(
                "processed",
                "SignalDomainColumns: these are the scanner's processed spectra, transformed back",
            )
        )
    only_water = all(frame.kind == "reference" for frame in frames)
    if only_water:
        frames = [replace(frame, kind="signal") for frame in frames]
    signals = [frame for frame in frames if frame.kind == "signal"]
    rows, columns, steps, points = signals[0].samples.shape
    if any(frame.samples.shape != signals[0].samples.shape for frame in signals):
        raise InputError("the files of the series differ in their numbers of voxels or points")
    fields = signals[0].fields
    settings: dict[_Frame, Settings] = {}
    for alike in (signals, [frame for frame in frames if frame.kind != "signal"]):
        varied, notes = varying([frame.setup for frame in alike])
        settings |= zip(alike, varied, strict=True)
        findings += [note for note in notes if note not in findings]

    slices = slice_indices([frame.fields for frame in frames]) if rows * columns > 1 else [0] * len(frames)
    planes = {index: frame.fields for index, frame in zip(slices, frames, strict=True)}
    if rows * columns == 1:
        planes = {0: fields}
    width_hz = first(fields, "SpectralWidth")
    if not width_hz:
        raise InputError("SpectralWidth: missing from the header")
    header = header_from_keys(
        _keys(fields) | ({"WaterSuppressed": False} if only_water else {}),
        points=points,
        coils=1,
        dwell_s=1 / float(width_hz),
        affine_mm=affine_mm([planes[index] for index in sorted(planes)], datasets[0], rows * columns > 1),
        voxels=(columns, rows, len(planes)),
    )
    transients = [
        Transient(
            frame.samples[row, column, step],
            frame.kind,
            _condition(frame),
            cell=(column, row, index) if header.grid else None,
            settings={**settings[frame], _SECOND_AXIS: step if steps > 1 else None},
        )
        for frame, index in zip(frames, slices, strict=True)
        for step in range(steps)
        for column, row in np.ndindex(frame.samples.shape[1::-1])
    ]
    return Scan(header, tuple(transients), tuple(findings))


def _frames(dataset: Any, sop_class: str) -> list[_Frame]:
    shared = file_fields(dataset, sop_class)
    stored = dataset[SAMPLES_TAG[sop_class]].value
    shape = samples_shape(shared, len(stored))
    order = "<" if dataset.original_encoding[1] is not False else ">"
    samples = np.frombuffer(stored, f"{order}c8").reshape(shape)
    frames = []
    for index, (values, own) in enumerate(zip(samples, frame_fields(dataset, shape[0]), strict=True)):
        fields = shared | own
        if sop_class == SIEMENS_CLASS:
            fields["SlicesAbovePosition"] = index
        for axis, key in ((-1, "SignalDomainColumns"), (-2, "SignalDomainRows")):
            if fields.get(key) == "FREQUENCY":  # from high frequencies to low
                values = np.fft.ifft(np.fft.ifftshift(np.flip(values, axis), axes=axis), axis=axis)
        # DICOM turns anticlockwise at a higher frequency (PS3.3 C.8.14.4.1), and NIfTI-MRS clockwise.
        values = values.copy() if sop_class == SIEMENS_CLASS else values.conj()
        water = fields.get("WaterReferenceAcquisition") == "WATER_REFERENCE" or fields.get("MixNumber") == 1
        setup = setup_of(shared, own, dataset, shape[1] * shape[2] > 1)
        frames.append(_Frame(values, fields, "reference" if water else "signal", setup))
    # Philips appends the reference, at times with nothing to say so but its strength.
    if shape[:4] == (2, 1, 1, 1) and frames[0].kind == frames[1].kind == "signal":
        weak, strong = (strength([Transient(frame.samples[0, 0])]) for frame in frames)
        stepped = {key for one in varying([frame.setup for frame in frames])[0] for key in one} - {TR}
        if _nucleus(shared) == "1H" and not stepped and strong > _MIN_REFERENCE_RATIO * weak > 0:
            frames[1] = replace(frames[1], kind="reference")
    return frames


def _condition(frame: _Frame) -> str | None:
    if frame.kind != "signal" or frame.fields.get("Edited") != "Y":
        return None
    return {"1": "ON", "0": "OFF"}.get(str(frame.fields.get("EditOn")))


def _nucleus(fields: Fields) -> Any:
    return first(fields, "ResonantNucleus", "ImagedNucleus")


def _keys(fields: Fields) -> Keys:
    numbers = {
        "SpectrometerFrequency": (first(fields, "TransmitterFrequency", "ImagingFrequency"), 1),
        "EchoTime": (first(fields, "EffectiveEchoTime", "EchoTime"), 1000),
        "RepetitionTime": (first(fields, "RepetitionTime"), 1000),
    }
    texts = {key: first(fields, *sources) for key, sources in _TEXTS.items()}
    return {
        "ResonantNucleus": _nucleus(fields),
        **{key: float(value) / unit for key, (value, unit) in numbers.items() if value is not None},
        **{key: str(value) for key, value in texts.items() if value is not None},
    }
