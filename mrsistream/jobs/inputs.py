"""What the jobs take: a scan or its path, the reading flags as keywords, and the choice of a basis set."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypedDict

from mrsistream.io.header_checks import checked
from mrsistream.io.names import printable
from mrsistream.io.open_scan import open_alone, open_scan
from mrsistream.io.options import ReadOptions, for_reference
from mrsistream.model.errors import InputError, naming
from mrsistream.model.given import Overruling
from mrsistream.model.scan import MAX_DWELL_S, Scan
from mrsistream.model.validation import suggest

Source = str | PathLike[str] | Scan
Names = str | Sequence[str | PathLike[str]]

_FIELD_OF = {"dwell": "dwell_s", "f0": "f0_mhz", "ref_series": "reference_series"}


class Reading(TypedDict, total=False):
    """The reading flags, as keywords."""

    dwell: float | None
    bandwidth: float | None
    f0: float | None
    nucleus: str | None
    series: str | int | None
    ref_series: str | int | None
    conjugate: bool
    keep_identifiers: bool
    no_ref_beside: bool
    seq: str | Path | None


class Recognising(Reading, Overruling, total=False):
    """With the flags that overrule recognition."""


def read_options(reading: Mapping[str, Any]) -> ReadOptions:
    for name in reading.keys() - Reading.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}; {suggest(name, Reading.__annotations__)}")
    fields = {_FIELD_OF.get(name, name): value for name, value in reading.items()}
    if (bandwidth := fields.pop("bandwidth", None)) is not None:
        if fields.get("dwell_s") is not None:
            raise InputError("--dwell and --bandwidth say the same thing; give one")
        if not 1 / MAX_DWELL_S < bandwidth < math.inf:
            raise InputError(
                f"--bandwidth: should be in Hz, and over {1 / MAX_DWELL_S:g} (got {bandwidth:g})"
            )
        fields["dwell_s"] = 1 / bandwidth
    try:
        return ReadOptions(reference_beside=not fields.pop("no_ref_beside", False), **fields)
    except InputError as error:
        key, _, cause = str(error).partition(": ")
        flag = next((name for name, field in _FIELD_OF.items() if field == key), key)
        raise InputError(f"--{flag.replace('_', '-')}: {cause}") from None


def path_of(source: Source | None, name: str = "scan") -> Path | None:
    """None for a scan in memory."""
    if source is None or isinstance(source, Scan):
        return None
    if not isinstance(source, str | PathLike):
        raise InputError(f"{name}: expected a path or a mrsistream.Scan, got {type(source).__name__}")
    return Path(source)


def paths_of(*sources: object) -> list[Path]:
    return [Path(source) for source in sources if isinstance(source, str | PathLike)]


def title_of(file: Path | None) -> str:
    return printable(file.resolve().name) if file else "Scan"


def open_source(scan: Source, ref: Source | None, options: ReadOptions) -> Scan:
    path, water_path = path_of(scan), path_of(ref, "ref")
    if path and not isinstance(ref, Scan):
        return open_scan(path, water_path, options)
    opened = checked(scan, options) if isinstance(scan, Scan) else open_alone(Path(scan), options)
    if ref is None:
        return opened
    if isinstance(ref, Scan):
        water = checked(ref, options)
    else:
        water = open_alone(Path(ref), for_reference(options, Path(ref), options.reference_series))
    with naming(water_path or "ref"):
        return opened.with_reference(water)


def with_echo_time(scan: Scan, te_ms: float | None) -> Scan:
    return replace(scan, header=scan.header.model_copy(update={"te_ms": te_ms})) if te_ms else scan


def check_basis_choice(basis: object, te_ms: float | None, **simulated: object) -> None:
    """`simulated` holds the flags, by name, that say what to simulate."""
    for flag, value in simulated.items():
        if basis and value:
            raise InputError(f"--{flag} says what to simulate, so it does not go with --basis")
    if te_ms is not None and not 1 <= te_ms <= 5000:
        raise InputError(f"--te: should be in ms, from 1 to 5000 (got {te_ms:g})")


def molecule_names(molecules: Names) -> list[str]:
    """From a list, or from texts with commas between the names. "brain" stands for the usual metabolites."""
    from mrsistream.physics.molecules.molecule import BRAIN_METABOLITES

    names: list[str] = []
    for text in map(str, listed(molecules)):
        is_one_file = text.lower().endswith(".toml") and Path(text).is_file()  # a path may hold a comma
        for name in [text] if is_one_file else filter(None, map(str.strip, text.split(","))):
            names += BRAIN_METABOLITES if name.lower() == "brain" else [name]
    return names


def listed(given: Any) -> list[Any]:
    """One value will do where a flag can be repeated."""
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
