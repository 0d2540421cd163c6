"""LCModel's .BASIS, after its reader (subroutine MYBASI of version 6.3).

Fortran namelists alternate with spectra. A spectrum is the plain FFT of a FID in our sign, zero-filled to
twice its length, with 4.65 ppm in its first point.
"""

import re
from collections.abc import Sequence

import numpy as np

from mrsistream._version import __version__
from mrsistream.io.namelists import (
    NAMELIST,
    Entries,
    entries_of,
    format_namelist,
    listed_numbers,
    number_in,
    without_comments,
)
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.basis import Basis, distinct_names
from mrsistream.model.errors import InputError, naming
from mrsistream.model.scan import WATER_PPM

_NAME_LENGTH = 6
# LCModel chooses its first fit and its priors by these names.
_OWN_NAMES = {"mIns": "Ins", "sIns": "Scyllo", "Ace": "Act", "EtOH": "Eth"}


def lcmodel_names(names: Sequence[str]) -> list[str]:
    """As LCModel knows them, and within the six plain characters that it keeps."""
    short = [re.sub(r"[^A-Za-z0-9+.-]", "_", _OWN_NAMES.get(name, name))[:_NAME_LENGTH] for name in names]
    for index, name in enumerate(short):
        if name in short[:index]:
            raise InputError(f"LCModel would call both {names[short.index(name)]} and {names[index]} {name}")
    return short


def format_lcmodel(basis: Basis) -> str:
    spectra = np.fft.fft(basis.centred_on(WATER_PPM).fids, 2 * basis.points)
    sequence = re.sub(r"[^A-Za-z0-9_-]", "", basis.sequence or "").upper()
    parts = [
        format_namelist(
            "SEQPAR",
            FWHMBA=basis.linewidth_hz / basis.f0_mhz if basis.linewidth_hz else None,
            HZPPPM=basis.f0_mhz,
            ECHOT=basis.te_ms,
            SEQ=sequence or None,
        ),
        format_namelist(
            "BASIS1",
            IDBASI=f"mrsistream {__version__}",
            FMTBAS="(6E13.5)",
            BADELT=basis.dwell_s,
            NDATAB=2 * basis.points,
        ),
    ]
    for name, spectrum in zip(lcmodel_names(basis.names), spectra, strict=True):
        parts.append(
            format_namelist("BASIS", ID=name, METABO=name, CONC=1.0, TRAMP=1.0, VOLUME=1.0, ISHIFT=0)
        )
        values = np.column_stack([spectrum.real, spectrum.imag]).ravel()
        values[abs(values) < 1e-30] = 0  # a third digit in the exponent would join two fields
        fields = [f"{value:13.5E}" for value in values.tolist()]
        parts += ("".join(fields[start : start + 6]) + "\n" for start in range(0, len(fields), 6))
    return "".join(parts)


def parse_lcmodel(text: str) -> Basis:
    text = without_comments(text)
    lists = list(NAMELIST.finditer(text))
    header: Entries = {}
    kept: Entries = {}  # Fortran leaves a variable as it was when a namelist does not set it
    names: list[str] = []
    spectra = []
    for found, end in zip(lists, [*(later.start() for later in lists[1:]), len(text)], strict=False):
        title, entries = found["title"].upper(), entries_of(found["body"])
        if title in ("SEQPAR", "BASIS1"):
            header |= entries
        elif title == "BASIS":
            if not entries.get("METABO"):
                raise InputError(f"METABO: missing from spectrum {len(names)}")
            names.append(entries["METABO"])
            kept |= entries
            spectra.append(_spectrum(text[found.end() : end], kept, round(number_in(header, "NDATAB"))))
    if not names:
        raise InputError("is not an LCModel basis set: it has no $BASIS namelist")
    if number_in(header, "BADELT") < 0:
        raise InputError("is encrypted, so that only LCModel can use it")
    fids = np.fft.ifft(spectra)
    half = fids.shape[1] // 2
    if abs(fids[:, half:]).max() < 1e-4 * abs(fids).max():  # zero-filling, to the digits that are printed
        fids = fids[:, :half]
    f0_mhz = number_in(header, "HZPPPM")
    te_ms, width_ppm = number_in(header, "ECHOT", -1), number_in(header, "FWHMBA", -1)
    distinct, findings = distinct_names(names)
    return Basis(
        distinct,
        fids,
        f0_mhz,
        number_in(header, "BADELT"),
        te_ms=te_ms if te_ms >= 0 else None,
        sequence=header.get("SEQ") or None,
        linewidth_hz=width_ppm * f0_mhz if width_ppm > 0 else None,
        findings=findings,
    )


def _spectrum(text: str, entries: Entries, points: int) -> ComplexArray:
    name = entries["METABO"]
    with naming(name):
        values = np.array(listed_numbers(text), float)
    # Some writers fill the last line with zeros, which Fortran never reads.
    if points < 2 or not 2 * points <= values.size < 2 * points + 8 or values[2 * points :].any():
        raise InputError(f"{name}: has {values.size // 2} points, but NDATAB is {points}")
    if not np.isfinite(values).all():
        raise InputError(f"{name}: some values are not finite")
    tramp, volume, concentration = (number_in(entries, key, 1.0) for key in ("TRAMP", "VOLUME", "CONC"))
    if min(tramp, volume, concentration) <= 0:
        raise InputError(f"{name}: TRAMP, VOLUME and CONC must be above 0")
    spectrum: ComplexArray = values[: 2 * points].view(complex) * tramp / (volume * concentration)
    return np.roll(spectrum, -round(number_in(entries, "ISHIFT", 0)) % points)
