"""What the readers that use spec2nii share."""

import json
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from mrsistream.io.nifti.image import scan_from_image
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.model.scan import Scan, Transient

STEM = "scan"
"""The output name to give spec2nii. It tells the parts of a file apart by what it adds to this."""

_WATER_ENDINGS = ("_ref", "_wref", "_rf_off", "_vapor_ovs_rfoff", "_ws_ovs_off")
# spec2nii passes InversionTime on in the vendor's unit, and marks the water reference of XA twix as
# suppressed. The time of conversion and a temporary name would make two readings of one file differ.
_UNRELIABLE_KEYS = ("InversionTime", "WaterSuppressed", "ConversionTime", "OriginalFile")
_redirection = threading.RLock()


class _Muted:
    """Stands in for a standard stream, and drops what one thread writes to it."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._stream: Any = None
        self._thread: int | None = None

    def write(self, text: str) -> int:
        if threading.get_ident() != self._thread and self._stream is not None:
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        if threading.get_ident() != self._thread and self._stream is not None:
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def for_this_thread(self) -> Iterator[None]:
        stream, outer = getattr(sys, self._name), self._thread
        if stream is not self:
            self._stream = stream
        self._thread = threading.get_ident()
        setattr(sys, self._name, self)
        try:
            yield
        finally:
            self._thread = outer
            if getattr(sys, self._name) is self:  # unless another thread has redirected it since
                setattr(sys, self._name, stream)


# Never freed: another thread may be in the middle of a `print` to one of them.
_STDOUT, _STDERR = _Muted("stdout"), _Muted("stderr")


@contextmanager
def quietly() -> Iterator[list[warnings.WarningMessage]]:
    """Swallow a library's printing and progress bars, and collect its warnings. Other threads are heard."""
    seen: list[warnings.WarningMessage] = []
    thread = threading.get_ident()
    with _redirection, _STDOUT.for_this_thread(), _STDERR.for_this_thread(), warnings.catch_warnings():
        show = warnings.showwarning

        def collect(*details: Any, **more: Any) -> None:
            if threading.get_ident() == thread:
                seen.append(warnings.WarningMessage(*details, **more))
            else:
                show(*details, **more)

        warnings.simplefilter("always")
        warnings.showwarning = collect
        yield seen


def strength(transients: Sequence[Transient]) -> float:
    """The typical top of the FIDs, over all coils. Unlike their norm, it hardly depends on noise."""
    return float(np.median([np.linalg.norm(transient.samples, axis=0).max() for transient in transients]))


def scan_from_parts(images: Sequence[Any], names: Sequence[str]) -> Scan:
    """One scan from the NIFTI_MRS objects and the names that a spec2nii function returns."""
    parts = {name.removeprefix(STEM): image for name, image in zip(names, images, strict=True)}
    if "" not in parts:
        endings = ", ".join(ending.strip("_") for ending in parts)
        raise InputError(f"holds several scans ({endings:.100}); split it with spec2nii, and open one")
    scan = scan_from_spec2nii(parts.pop(""))
    references: list[Transient] = []
    notes = []
    for ending, image in parts.items():
        if ending in _WATER_ENDINGS:
            references += [replace(one, kind="reference") for one in scan_from_spec2nii(image).transients]
        else:
            notes.append(
                remark("left-out", f"the extra readouts that spec2nii calls {ending.strip('_')} are left out")
            )
    return Scan(scan.header, (*references, *scan.transients), (*scan.findings, *notes))


def scan_from_spec2nii(image: Any) -> Scan:
    keys = json.loads(image.hdr_ext.to_json(), parse_constant=lambda _: None)
    keys = {key: value for key, value in keys.items() if key not in _UNRELIABLE_KEYS}
    if not keys.get("MixingTime"):  # vendors write 0 for a sequence that has none
        keys.pop("MixingTime", None)
    # Indexing a NIFTI_MRS conjugates what is stored.
    return scan_from_image(image.header, keys, lambda: np.conj(image[:]))
