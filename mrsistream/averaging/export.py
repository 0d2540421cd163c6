"""A result's averages as NIfTI-MRS, with all that was done to them in the header."""

from dataclasses import replace
from pathlib import Path

from mrsistream.averaging.parts import Part
from mrsistream.averaging.results import Result
from mrsistream.averaging.schemes.declared import CYCLES_COMBINED
from mrsistream.averaging.schemes.editing import EDITS
from mrsistream.io.nifti.read import peek_keys
from mrsistream.io.nifti.write import check_nifti_name, write_nifti
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.errors import InputError, check_type
from mrsistream.model.given import without_given
from mrsistream.model.scan import Scan, ScanHeader, Transient
from mrsistream.model.scheme import DOWN, UNKNOWN, Combination, is_combination, marked
from mrsistream.model.settings import ISIS, METCYCLE

_PART = "ScanPart"


def write_average(path: str | Path, result: Result) -> None:
    """Write the finished average to a .nii or .nii.gz file as NIfTI-MRS, in place of any that is there.

    There is one FID for each condition or step. The header lists the processing. Raises an InputError if no
    transient was accepted, or the file cannot be written.
    """
    check_type("result", result, Result)
    if result.finished is None:
        raise InputError(f"{path}: there is no average to write, as no transient was accepted")
    fids = result.finished.fids
    _write(path, result, result.header, [_labelled(result, name, fid) for name, fid in fids.items()])


def combination_paths(path: Path, result: Result) -> dict[str, Path]:
    """The first difference goes to `path`, and any other combinations beside it, with their names added."""
    names = list(result.combinations)
    beside = {name: _beside(path, name) for name in names[1:]}
    for other in beside.values():  # the user chose `path`, but not these names
        if other.exists() and not is_combination(peek_keys(other)):
            raise InputError(f"{other}: a sum or a difference would overwrite this file; choose another name")
    return {names[0]: path, **beside}


def write_combination(path: str | Path, result: Result, name: str) -> None:
    """Its header says what it is, so that it is never taken for a plain spectrum."""
    weights = ", ".join(
        f"{weight:+g} x {condition}" for condition, weight in result.layout.weights[name].items()
    )
    header = marked(result.header, Combination(result.layout.scheme.kind, name))
    step = ("Subtraction / Addition of sub-spectra", weights)
    _write(path, result, header, [Transient(result.combinations[name])], step)


def part_paths(path: Path, result: Result) -> dict[Part, Path]:
    """The part of a scan that its average at `path` leaves out goes beside it."""
    named = zip(result.parts, ("before_move", "after_move"), strict=False)
    beside = {part: _beside(path, name) for part, name in named if not part.averaged}
    for other in beside.values():
        if other.exists() and _PART not in peek_keys(other):
            raise InputError(f"{other}: the scan's other part would overwrite this file; choose another name")
    return beside


def write_part(path: str | Path, result: Result, part: Part) -> None:
    """Of the measured condition. It was finished by itself, so the scan's own figures are left out."""
    entry = {
        "Value": [part.first, part.last],
        "Description": "The first and last transient, from 0, of this part of a scan that changed for good.",
    }
    header = result.header.model_copy(update={"extra": {**result.header.extra, _PART: entry}})
    mean = f"mean of {part.accepted} of the transients {part.first} to {part.last}, aligned and screened"
    steps = [
        *(step for step in result.steps if step[0] == "RF coil combination" or CYCLES_COMBINED in step[1]),
        ("Signal averaging", f"{mean}; then corrected by itself, by the same methods as the scan's average"),
    ]
    _write(path, replace(result, steps=tuple(steps)), header, [_labelled(result, result.condition, part.fid)])


def _beside(path: Path, name: str) -> Path:
    stem = path.name[: -len(check_nifti_name(path))]
    return path.with_name(f"{stem}_{name}{path.name[len(stem) :]}")


def _labelled(result: Result, name: str | None, fid: ComplexArray) -> Transient:
    """With all that tells its step from the others when it is read again."""
    layout = result.layout
    condition, settings = layout.steps[name]
    cycled = any(CYCLES_COMBINED in details for _, details in result.steps)
    settings = {key: value for key, value in settings.items() if key != ISIS or not cycled}
    if layout.scheme.kind == "series" and not settings:
        settings["DIM_USER_0"] = list(layout.steps).index(name)
        condition = None if UNKNOWN in layout.scheme.varies else condition
    if layout.scheme.kind == "metabolite-cycled":
        settings[METCYCLE] = int(condition == DOWN)
    if layout.pulses:
        settings[EDITS] = "+".join(target for target, on in layout.pulses.items() if name in on) or "none"
    return Transient(fid, condition=condition, settings=settings)


def _write(
    path: str | Path, result: Result, header: ScanHeader, fids: list[Transient], *steps: tuple[str, str]
) -> None:
    header = without_given(header).model_copy(update={"coils": 1, "expected_transients": None})
    write_nifti(path, Scan(header, fids), (*result.steps, *steps))
