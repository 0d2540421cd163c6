"""The water reference that lies beside a scan: found by its name, and then checked."""

import math
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrsistream.io.bids import bids_references
from mrsistream.io.sample_checks import holds_water
from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding, remark
from mrsistream.model.scan import Scan, ScanHeader, noting

_WATER_WORDS = {"ref", "wref", "reference", "w", "water", "h2o", "nws", "nows", "unsup", "unsuppressed"}
_SIGNAL_WORDS = {"act", "ws", "met", "metab", "sup", "supp", "suppressed"}
_MOST_CANDIDATES = 3
_ALWAYS_READ_BYTES = 64 * 2**20
_SAME_PLACE_MM = 0.5
_SAME_FREQUENCY_PPM = 0.5
_BESIDE = " beside the scan "


def attach_water_reference(scan: Scan, path: Path, read: Callable[[Path], Scan]) -> Scan:
    """The scan with the one reference that surely belongs to it, and a warning about each that was found."""
    header = scan.header
    if header.nucleus != "1H" or header.grid or scan.of_kind("reference"):
        return scan
    candidates = _candidates(path)
    if not candidates or holds_water(scan.of_kind("signal"), header, header.water_suppressed):
        return scan
    fitting: dict[str, Scan] = {}
    notes = []
    for candidate in candidates:
        try:
            fitting[candidate.name] = _joined(scan, path, candidate, read)
        except (InputError, OSError) as error:
            cause, advice = error.args if isinstance(error, _UnfitError) else ("it cannot be read", "")
            notes.append(
                remark(
                    "reference-beside",
                    f"{candidate.name}{_BESIDE}is not used as its water reference: {cause}.",
                    advice,
                )
            )
    if len(fitting) == 1:
        ((name, scan),) = fitting.items()
        notes = [
            remark(
                "reference-beside",
                f"{name}{_BESIDE}is taken as its water reference.",
                "--no-ref-beside leaves it out.",
            )
        ]
    elif fitting:
        notes = [
            remark(
                "reference-beside",
                f"{' or '.join(fitting)}{_BESIDE}could be its water reference.",
                "Choose one with --ref.",
            )
        ]
    return noting(scan, *notes)


def without_file_name(finding: Finding) -> Finding:
    """For a finding that leaves this computer: a file's name often carries the patient's."""
    _, found, rest = finding.message.rpartition(_BESIDE)
    return replace(finding, message=f"A file{found}{rest}") if found else finding


class _UnfitError(InputError):
    """Why a candidate is not used."""

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__(cause, advice)


def _joined(scan: Scan, path: Path, candidate: Path, read: Callable[[Path], Scan]) -> Scan:
    if candidate.stat().st_size > max(_ALWAYS_READ_BYTES, path.stat().st_size):
        raise _UnfitError("it is too large to check unasked", "Give it with --ref.")
    water = read(candidate)
    if water.header.grid or not holds_water(
        water.of_kind("reference") or water.of_kind("signal"), water.header
    ):
        raise _UnfitError("it holds no unsuppressed water")
    try:
        joined = scan.with_reference(replace(water, warnings=()))
    except InputError as error:
        raise _UnfitError(str(error)) from None
    if difference := _difference(scan.header, water.header):
        raise _UnfitError(f"it has another {difference}", "Give it with --ref to use it all the same.")
    return joined


def _difference(ours: ScanHeader, theirs: ScanHeader) -> str | None:
    if (ours.affine_mm is None) != (theirs.affine_mm is None) or (
        ours.affine_mm
        and theirs.affine_mm
        and not np.allclose(ours.affine_mm, theirs.affine_mm, atol=_SAME_PLACE_MM)
    ):
        return "voxel"
    if not math.isclose(ours.f0_mhz, theirs.f0_mhz, rel_tol=_SAME_FREQUENCY_PPM * 1e-6):
        return "frequency"
    if ours.te_ms and theirs.te_ms and not math.isclose(ours.te_ms, theirs.te_ms, rel_tol=0.01):
        return "echo time"
    return None


def _candidates(path: Path) -> list[Path]:
    """By BIDS; or those of its kind whose names differ only by words for water; or else a .H2O."""
    marked, lcmodel = [], []
    with suppress(OSError):
        path = path.absolute()
        if standard := bids_references(path):
            return standard[:_MOST_CANDIDATES]
        words, water_words, ending = _parts(path.name)
        for other in path.parent.iterdir():
            its_words, its_water_words, its_ending = _parts(other.name)
            if its_words != words or not (other.is_dir() if path.is_dir() else other.is_file()):
                continue
            if its_ending == ending and its_water_words > water_words:
                marked.append(other)
            elif its_ending == ".h2o" != ending:
                lcmodel.append(other)
    return sorted(marked or lcmodel)[:_MOST_CANDIDATES]


def _parts(name: str) -> tuple[list[str], Counter[str], str]:
    """The words that tell one scan from another, those that mean water, and the extension."""
    name = name.lower()
    ending = found[0] if (found := re.search(r"\.(7|[a-z]\w{0,4})(\.gz)?$", name)) else ""
    words = re.findall(r"[^\W_]+", name.removesuffix(ending))
    plain = [word for word in words if word not in _WATER_WORDS | _SIGNAL_WORDS]
    return plain, Counter(word for word in words if word in _WATER_WORDS), ending.removesuffix(".gz")
