"""The keys of a NIfTI-MRS header extension to a scan header, and back."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from mrsistream.model.errors import InputError
from mrsistream.model.scan import CENTRE_PPM, ScanHeader

Keys = dict[str, Any]

OWN_KEY = "mrsistream"
"""The user-defined key that holds whatever the standard has no place for."""
OWN_VERSION = 2
"""The latest. A file has version 1 unless a reader of that version would misread it."""
UNLOCALISED_MM = 10_000.0
"""The standard's voxel size for a direction without localisation."""

_TIMES = {"te_ms": "EchoTime", "tr_ms": "RepetitionTime", "tm_ms": "MixingTime"}
_TEXTS = {
    "sequence": "SequenceName",
    "protocol": "ProtocolName",
    "manufacturer": "Manufacturer",
    "scanner_model": "ManufacturersModelName",
    "receive_coil": "RxCoil",
}
_OWN_FIELDS = {"receiver_gain": "ReceiverGain", "expected_transients": "ExpectedTransients"}
_INTERPRETED = {
    *_TIMES.values(),
    *_TEXTS.values(),
    *("SpectrometerFrequency", "ResonantNucleus", "SpectralWidth", "SpecFreqChemShift", "RxOffset"),
    *("WaterSuppressed", "EditCondition", "kSpace", OWN_KEY),
    *(f"dim_{number}{part}" for number in range(8) for part in ("", "_info", "_header")),
}
_IDENTIFYING = re.compile(
    r"^private_|patient(?!_?position)|subject|birth|physician|operator|institution|accession"
    r"|serial_?number|originalfile",
    re.IGNORECASE,
)
_STEP_KEYS = ("Time", "Program", "Version", "Method")
# Not an argument, so that a reader or writer that knows nothing of it errs on the side of privacy.
_KEEP_IDENTIFIERS = ContextVar("keep_identifiers", default=False)


@contextmanager
def keeping_identifiers(keep: bool) -> Iterator[None]:
    """Whether the headers that this thread reads and writes within the block keep the patient's details."""
    token = _KEEP_IDENTIFIERS.set(keep)
    try:
        yield
    finally:
        _KEEP_IDENTIFIERS.reset(token)


def header_from_keys(
    keys: Keys,
    *,
    points: int,
    coils: int,
    dwell_s: float,
    affine_mm: np.ndarray | None,
    voxels: Sequence[int] = (1, 1, 1),
) -> ScanHeader:
    own = own_keys(keys)
    nucleus = str(_required(keys, "ResonantNucleus")).strip().upper()
    centre_ppm = _number(keys, "SpecFreqChemShift")
    if centre_ppm is None:
        centre_ppm = CENTRE_PPM.get(nucleus, 0.0)
    extra = {key: value for key, value in keys.items() if key not in _INTERPRETED}
    # TxOffset counts from the same centre, so the two parts of the receiver's shift are written apart again.
    if offset_ppm := _number(keys, "RxOffset") or 0.0:
        extra["RxOffset"] = offset_ppm
    fields = {
        "f0_mhz": _required(keys, "SpectrometerFrequency"),
        "dwell_s": dwell_s,
        "points": points,
        "coils": coils,
        "nucleus": nucleus,
        "receiver_ppm": centre_ppm + offset_ppm,
        "water_suppressed": keys.get("WaterSuppressed"),
        "affine_mm": None if affine_mm is None else affine_mm.tolist(),
        "grid": [int(size) for size in voxels] if max(voxels) > 1 else None,
        "k_space": _in_k_space(keys, voxels),
        "extra": as_permitted(extra | own.get("Extra", {})),
        **{field: _milliseconds(_number(keys, key)) for field, key in _TIMES.items()},
        **{field: str(keys.get(key) or "").strip('" ')[:256] or None for field, key in _TEXTS.items()},
        **{field: own.get(key) for field, key in _OWN_FIELDS.items()},
    }
    return ScanHeader.parse(fields, "")


def keys_from_header(header: ScanHeader) -> Keys:
    extra = as_permitted(header.extra)
    allowed = {key: value for key, value in extra.items() if _allowed(key, value)}
    centre_ppm = header.receiver_ppm
    if type(offset_ppm := extra.get("RxOffset")) is float and offset_ppm:
        allowed["RxOffset"], centre_ppm = offset_ppm, tidy(centre_ppm - offset_ppm)
    own = {
        "Description": "What mrsistream needs to read the scan back whole.",
        "Version": 1,
        "Extra": {key: value for key, value in extra.items() if key not in allowed} or None,
        **{key: getattr(header, field) for field, key in _OWN_FIELDS.items()},
    }
    times_ms = _known({key: getattr(header, field) for field, key in _TIMES.items()})
    return _known(
        {
            "SpectrometerFrequency": [header.f0_mhz],
            "ResonantNucleus": [header.nucleus],
            "SpectralWidth": 1 / header.dwell_s,
            "SpecFreqChemShift": centre_ppm,
            "WaterSuppressed": header.water_suppressed,
            "kSpace": [header.k_space and size > 1 for size in header.grid or (1, 1, 1)],
            **{key: tidy(time_ms / 1000) for key, time_ms in times_ms.items()},
            **{key: getattr(header, field) for field, key in _TEXTS.items()},
            **allowed,
            OWN_KEY: _known(own),
        }
    )


def own_keys(keys: Keys) -> Keys:
    own: Keys = keys.get(OWN_KEY) or {}
    if own.get("Version", OWN_VERSION) > OWN_VERSION:
        raise InputError(f"written by a later mrsistream (header version {own['Version']}); please upgrade")
    return own


def _in_k_space(keys: Keys, voxels: Sequence[int]) -> bool:
    flags = keys.get("kSpace")
    flags = [*flags, False, False, False] if isinstance(flags, list) else [flags] * 3
    encoded = {bool(flag) for flag, size in zip(flags, voxels, strict=False) if size > 1}
    if len(encoded) > 1:
        raise InputError("kSpace: only some axes of the grid are in k-space; reconstruct those first")
    return True in encoded


def _allowed(key: str, value: Any) -> bool:
    """Whether the standard lets this stand at the top level. A sender may put anything in `extra`."""
    from nifti_mrs.definitions import standard_defined
    from nifti_mrs.validator import check_type

    if key in _INTERPRETED or value == []:
        return False
    if key in standard_defined:
        return bool(check_type(value, standard_defined[key][0]))
    return isinstance(value, dict) and "Description" in value


def as_permitted(extra: Keys) -> Any:
    return extra if _KEEP_IDENTIFIERS.get() else without_identifying_keys(extra)


def without_identifying_keys(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            key: without_identifying_keys(_bare_steps(inner) if key == "ProcessingApplied" else inner)
            for key, inner in value.items()
            if not _IDENTIFYING.search(key)
        }
    return [without_identifying_keys(inner) for inner in value] if isinstance(value, list) else value


def _bare_steps(steps: Any) -> list[Keys]:
    """What was done, without other programs' details: FSL-MRS lists its file names there."""
    return [
        {key: value for key, value in step.items() if step.get("Program") == OWN_KEY or key in _STEP_KEYS}
        for step in (steps if isinstance(steps, list) else [steps])
        if isinstance(step, dict)
    ]


def _required(keys: Keys, key: str) -> Any:
    """The entry for the directly detected axis. Some writers leave out the array around it."""
    value = keys.get(key)
    if not value:
        raise InputError(f"{key}: missing from the header")
    return value[0] if isinstance(value, list) else value


def _number(keys: Keys, key: str) -> float | None:
    value = keys.get(key)
    if isinstance(value, list) and len(value) <= 1:  # as R and MATLAB write a scalar, or its absence
        value = value[0] if value else None
    try:
        return None if value is None else float(value)
    except (TypeError, ValueError):
        raise InputError(f"{key}: expected a number, got {value!r:.40}") from None


def _milliseconds(time_s: float | None) -> float | None:
    return None if time_s is None else tidy(time_s * 1000)


def tidy(value: float) -> float:
    """Without the last-digit error of a change of unit, so that 41.68 comes back as 41.68."""
    return float(f"{value:.14g}")


def _known(keys: Mapping[str, Any]) -> Keys:
    return {key: value for key, value in keys.items() if value is not None}
