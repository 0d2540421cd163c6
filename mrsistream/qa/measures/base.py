"""What a measure is given, and what it gives back.

A measure is a pure function. It has a positional argument for each of the check's steps, which holds that
step's scans and is never empty, and an annotated keyword-only argument for each of its parameters. It
returns a `Measured`, or raises `NotMeasuredError` with the reason.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from mrsistream.averaging.results import Result
from mrsistream.averaging.schemes.declared import header_at
from mrsistream.model.arrays import FloatArray
from mrsistream.model.finding import Finding
from mrsistream.model.scan import Scan, ScanHeader
from mrsistream.model.validation import suggest
from mrsistream.qa.headers import position_mm, timing_ms
from mrsistream.qa.record import Curve
from mrsistream.spectrum.finishing import Finished


class NotMeasuredError(Exception):
    """Why the scans do not give the value."""


@dataclass(frozen=True, eq=False)
class Analysed:
    name: str
    scan: Scan
    result: Result

    @property
    def header(self) -> ScanHeader:
        """Of a series, with the times of the measured step."""
        _, settings = self.result.layout.steps.get(self.result.condition, (None, {}))
        return header_at(self.scan.header, settings)

    @property
    def finished(self) -> Finished:
        if self.result.finished is None:
            raise NotMeasuredError(f"every transient of {self.name} was rejected")
        return self.result.finished

    @property
    def voxel_mm(self) -> tuple[float, float, float]:
        if self.header.voxel_mm is None:
            raise NotMeasuredError(f"{self.name} does not give its voxel's size")
        return self.header.voxel_mm

    @property
    def position_mm(self) -> FloatArray:
        if (position := position_mm(self.header)) is None:
            raise NotMeasuredError(f"{self.name} does not give its voxel's position")
        return np.array(position)

    @property
    def accepted(self) -> int:
        """The transients in the measured average."""
        return len(self.result.averages[self.result.condition].aligned)

    @property
    def volume_ml(self) -> float:
        x, y, z = self.voxel_mm
        return x * y * z / 1000


Scans = Sequence[Analysed]


def require_same_timing(scans: Scans) -> None:
    """Relaxation would pass for the change of signal that is sought."""
    for scan in scans:
        if timing_ms(scan.header) != timing_ms(scans[0].header):
            raise NotMeasuredError(f"{scan.name} has another TE or TR than {scans[0].name}")


@dataclass(frozen=True, eq=False)
class Map:
    """A picture for the report. It is not kept in the record."""

    label: str
    right_mm: FloatArray
    anterior_mm: FloatArray
    values: FloatArray
    """(right, anterior), in percent."""


@dataclass(frozen=True)
class Measured:
    value: float | None
    """None, with a note, where there are curves or facts but no value."""
    uncertainty: float | None = None
    note: str = ""
    curves: tuple[Curve, ...] = ()
    facts: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """By the scan's name: fields of its `ScanRecord`."""
    findings: tuple[Finding, ...] = ()
    maps: tuple[Map, ...] = ()


@dataclass(frozen=True)
class Measure:
    function: Callable[..., Measured]
    unit: str
    of_grids: bool = False
    """Whether its scans are `grid.Gridded` rather than `Analysed`."""
    of_raw_average: bool = False
    """Whether it takes the average before its corrections, so that doubts about those do not touch it."""
    compares_scans: bool = False
    """Whether it holds one scan's signal against another's, which needs their receiver gains."""

    def arguments(self, steps: int, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters as the function takes them. Raises ValueError if they or the steps do not fit."""
        signature = inspect.signature(self.function, eval_str=True)
        known = {name: one for name, one in signature.parameters.items() if one.kind is one.KEYWORD_ONLY}
        arguments = {}
        for name, value in parameters.items():
            if name not in known:
                raise ValueError(f"parameters: unknown key {name!r:.40}; {suggest(name, known)}")
            adapter = TypeAdapter(known[name].annotation, config=ConfigDict(allow_inf_nan=False))
            try:
                arguments[name] = adapter.validate_python(value)
            except ValidationError as error:
                raise ValueError(f"parameters.{name}: {error.errors()[0]['msg']}") from None
        try:
            signature.bind(*[()] * steps, **arguments)
        except TypeError as error:
            raise ValueError(f"its steps and parameters do not fit the measure: {error}") from None
        return arguments
