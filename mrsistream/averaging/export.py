"""A result's averages as NIfTI-MRS, with all that was done to them in the header."""

from collections.abc import Mapping
from pathlib import Path

from mrsistream.averaging.results import Result
from mrsistream.io.nifti.write import write_nifti
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError, check_type
from mrsistream.model.scan import Scan, Transient


def write_average(path: str | Path, result: Result) -> None:
    """Write the finished average to a .nii or .nii.gz file as NIfTI-MRS, in place of any that is there.

    An edited scan has one FID per condition. The header lists the processing. Raises an InputError if no
    transient was accepted, or the file cannot be written.
    """
    check_type("result", result, Result)
    if result.finished is None:
        raise InputError(f"{path}: there is no average to write, as no transient was accepted")
    _write(path, result, result.finished.fids)


def write_difference(path: str | Path, result: Result) -> None:
    if result.difference is None:
        raise InputError(f"{path}: there is no difference to write, as the scan has not two conditions")
    step = ("Subtraction / Addition of sub-spectra", f"the other condition less {result.condition}")
    _write(path, result, {None: result.difference}, step)


def _write(
    path: str | Path, result: Result, fids: Mapping[str | None, ComplexArray], *steps: tuple[str, str]
) -> None:
    header = result.header.model_copy(update={"coils": 1, "expected_transients": None})
    transients = tuple(Transient(fid, condition=condition) for condition, fid in fids.items())
    write_nifti(path, Scan(header, transients), (*result.steps, *steps))
