"""LCModel's .BASIS, after its reader (subroutine MYBASI of version 6.3).

Fortran namelists alternate with spectra. A spectrum is the plain FFT of a FID in our sign, zero-filled to
twice its length, with 4.65 ppm in its first point.
"""

import math
import re
from collections.abc import Sequence

import numpy as np

from mrsistream._version import __version__
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError
from mrsistream.model.scan import WATER_PPM

NAME_LENGTH = 6
# LCModel chooses its first fit and its priors by these names.
_OWN_NAMES = {"mIns": "Ins", "sIns": "Scyllo", "Ace": "Act", "EtOH": "Eth"}
_QUOTED = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
_NAMELIST = re.compile(rf"[$&](\w+)\b((?:{_QUOTED}|[^'\"$&/])*+)(?:[$&]END|/|\$)", re.IGNORECASE)
_ENTRY = re.compile(rf"\b(\w+)\s*=[ \t]*({_QUOTED}|[-+.\d][^\s,]*)")
# Fixed-width fields may touch, and Fortran drops the E of a three-digit exponent.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[EeDd]([-+]?\d+)|([-+]\d{3})(?![\d.]))?")


def lcmodel_names(names: Sequence[str]) -> list[str]:
    """As LCModel knows them, and within the six plain characters that it keeps."""
    short = [re.sub(r"[^A-Za-z0-9+.-]", "_", _OWN_NAMES.get(name, name))[:NAME_LENGTH] for name in names]
    for index, name in enumerate(short):
        if name in short[:index]:
            raise InputError(f"LCModel would call both {names[short.index(name)]} and {names[index]} {name}")
    return short


def format_lcmodel(basis: Basis) -> str:
    spectra = np.fft.fft(basis.centred_on(WATER_PPM).fids, 2 * basis.points)
    sequence = re.sub(r"[^A-Za-z0-9_-]", "", basis.sequence or "").upper()
    parts = [
        _namelist(
            "SEQPAR",
            FWHMBA=basis.linewidth_hz / basis.f0_mhz if basis.linewidth_hz else None,
            HZPPPM=basis.f0_mhz,
            ECHOT=basis.te_ms,
            SEQ=sequence or None,
        ),
        _namelist(
            "BASIS1",
            IDBASI=f"mrsistream {__version__}",
            FMTBAS="(6E13.5)",
            BADELT=basis.dwell_s,
            NDATAB=2 * basis.points,
        ),
    ]
    for name, spectrum in zip(lcmodel_names(basis.names), spectra, strict=True):
        parts.append(_namelist("BASIS", ID=name, METABO=name, CONC=1.0, TRAMP=1.0, VOLUME=1.0, ISHIFT=0))
        values = np.column_stack([spectrum.real, spectrum.imag]).ravel()
        values[abs(values) < 1e-30] = 0  # a third digit in the exponent would join two fields
        fields = [f"{value:13.5E}" for value in values.tolist()]
        parts += ("".join(fields[start : start + 6]) + "\n" for start in range(0, len(fields), 6))
    return "".join(parts)


def parse_lcmodel(text: str) -> Basis:
    lists = list(_NAMELIST.finditer(text))
    header: dict[str, str] = {}
    names: list[str] = []
    spectra = []
    for found, end in zip(lists, [*(later.start() for later in lists[1:]), len(text)], strict=False):
        entries = {key.upper(): value.strip("'\"").strip() for key, value in _ENTRY.findall(found[2])}
        if found[1].upper() in ("SEQPAR", "BASIS1"):
            header |= entries
        elif found[1].upper() == "BASIS":
            if not entries.get("METABO"):
                raise InputError(f"METABO: missing from spectrum {len(names)}")
            names.append(entries["METABO"])
            spectra.append(_spectrum(text[found.end() : end], entries, round(_number(header, "NDATAB"))))
    if not names:
        raise InputError("is not an LCModel basis set: it has no $BASIS namelist")
    if _number(header, "BADELT") < 0:
        raise InputError("is encrypted, so that only LCModel can use it")
    fids = np.fft.ifft(spectra)
    half = fids.shape[1] // 2
    if abs(fids[:, half:]).max() < 1e-4 * abs(fids).max():  # zero-filling, to the digits that are printed
        fids = fids[:, :half]
    f0_mhz, te_ms, width_ppm = (
        _number(header, "HZPPPM"),
        _number(header, "ECHOT", -1),
        _number(header, "FWHMBA", -1),
    )
    return Basis(
        tuple(names),
        fids,
        f0_mhz,
        _number(header, "BADELT"),
        te_ms=te_ms if te_ms >= 0 else None,
        sequence=header.get("SEQ") or None,
        linewidth_hz=width_ppm * f0_mhz if width_ppm > 0 else None,
    )


def _spectrum(text: str, entries: dict[str, str], points: int) -> ComplexArray:
    name = entries["METABO"]
    if stray := _NUMBER.sub(" ", text).replace(",", " ").split(maxsplit=1):
        raise InputError(f"{name}: expected numbers, got {stray[0]!r:.40}")
    values = np.array(
        [float(f"{digits}e{one or other or 0}") for digits, one, other in _NUMBER.findall(text)]
    )
    # Some writers fill the last line with zeros, which Fortran never reads.
    if points < 2 or not 2 * points <= values.size < 2 * points + 8 or values[2 * points :].any():
        raise InputError(f"{name}: has {values.size // 2} points, but NDATAB is {points}")
    if not np.isfinite(values).all():
        raise InputError(f"{name}: some values are not finite")
    tramp, volume, concentration = (_number(entries, key, 1.0) for key in ("TRAMP", "VOLUME", "CONC"))
    if min(tramp, volume, concentration) <= 0:
        raise InputError(f"{name}: TRAMP, VOLUME and CONC must be above 0")
    spectrum: ComplexArray = values[: 2 * points].view(complex) * tramp / (volume * concentration)
    return np.roll(spectrum, -round(_number(entries, "ISHIFT", 0)) % points)


def _number(entries: dict[str, str], key: str, default: float | None = None) -> float:
    if key not in entries:
        if default is None:
            raise InputError(f"{key}: missing from the header")
        return default
    try:
        value = float(entries[key].upper().replace("D", "E"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{key}: expected a number, got {entries[key]!r:.40}")
    return value


def _namelist(title: str, **entries: str | float | None) -> str:
    """One entry a line, each after a space: FSL-MRS reads no other layout."""
    lines = (
        f" {key} = '{value}'" if isinstance(value, str) else f" {key} = {value:.10g}"
        for key, value in entries.items()
        if value is not None
    )
    return f" ${title}\n" + ",\n".join(lines) + "\n $END\n"
