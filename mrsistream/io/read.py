"""Any supported file to a scan. The format is told by content, wherever it has a signature."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from mrsistream.io.dicom import folder as dicom_folder
from mrsistream.io.header_checks import checked
from mrsistream.io.mrd import file as mrd
from mrsistream.io.nifti import read as nifti_reader
from mrsistream.io.nifti.header import keeping_identifiers
from mrsistream.io.options import ReadOptions
from mrsistream.io.vendors import (
    bruker,
    ge_pfile,
    jmrui,
    lcmodel_raw,
    philips_sdat,
    siemens_rda,
    siemens_twix,
    varian,
)
from mrsistream.model.errors import InputError
from mrsistream.model.finding import remark
from mrsistream.model.scan import Scan, noting

_HEAD_BYTES = 4096


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[Path, bytes], bool]
    """Given the path and its first bytes (none for a folder). Must be quick."""
    read: Callable[[Path, ReadOptions], Scan]
    """May raise anything: `read_scan` adds the file's name and makes one line of it.

    `read_scan` also imposes the dwell time, frequency and nucleus of the options, and conjugates.
    """


def _plain(read: Callable[[Path], Scan]) -> Callable[[Path, ReadOptions], Scan]:
    """For a reader that needs no options."""
    return lambda path, _: read(path)


# Bruker and Varian come before DICOM, which takes any folder.
# SDAT comes last: it has no signature, and is known only by the SPAR beside it.
FORMATS = (
    Format("Bruker", bruker.recognises, bruker.read),
    Format("Varian", varian.recognises, varian.read),
    Format("NIfTI-MRS", nifti_reader.recognises, nifti_reader.read),
    Format("DICOM", dicom_folder.recognises, dicom_folder.read),
    Format("Siemens RDA", siemens_rda.recognises, _plain(siemens_rda.read)),
    Format("Siemens twix", siemens_twix.recognises, siemens_twix.read),
    Format("MRD", mrd.recognises, _plain(mrd.read)),
    Format("GE P-file", ge_pfile.recognises, ge_pfile.read),
    Format("jMRUI", jmrui.recognises, jmrui.read),
    Format("LCModel RAW", lcmodel_raw.recognises, lcmodel_raw.read),
    Format("Philips SDAT/SPAR", philips_sdat.recognises, _plain(philips_sdat.read)),
)


def read_scan(path: str | Path, options: ReadOptions | None = None) -> Scan:
    """Read a file, or a scanner's folder. Patient identifiers are left behind unless they are asked for."""
    path, options = Path(path), options or ReadOptions()
    found = _detect(path)
    try:
        with keeping_identifiers(options.keep_identifiers):
            scan = found.read(path, options)
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ")  # `read_text` has named the file already
        raise InputError(f"{path}: {cause}") from None
    except Exception as error:  # the libraries meet a damaged file with every kind of exception
        detail = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(
            f"{path}: cannot be read as {found.name}; it is truncated, damaged or an unsupported variant "
            f"({detail:.160})"
        ) from error
    if options.seq and found.read is not siemens_twix.read:
        scan = noting(
            scan, remark("sequence", f"the Pulseq file is not used, as this is {found.name}, not twix")
        )
    return checked(scan, options)


def sign_is_known(path: Path) -> bool:
    """Twix comes straight from the receiver, so no program can have mirrored it."""
    return _detect(path).read is siemens_twix.read


def _detect(path: Path) -> Format:
    head = b""
    try:
        if not path.is_dir():
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES)
            if not head:
                raise InputError(f"{path}: the file is empty")
        for candidate in FORMATS:
            if candidate.recognises(path, head):
                return candidate
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    raise InputError(f"{path}: not a supported format ({', '.join(known.name for known in FORMATS)})")
