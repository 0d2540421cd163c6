"""What a user says of a spectrum, in place of its recognition. It travels in the scan's header."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypedDict

from pydantic import Field, ValidationError

from mrsistream.model.axes import ppm_axis
from mrsistream.model.choices import PatternChoice, SampleChoice, WaterChoice
from mrsistream.model.errors import InputError
from mrsistream.model.scan import MAX_POINTS, MIN_POINTS, Scan, ScanHeader
from mrsistream.model.validation import Model

GIVEN = "RecognitionGiven"
"""A key of `ScanHeader.extra`: the fields of `Given` that are set."""


class Given(Model):
    pattern: PatternChoice = "auto"
    """The pattern by which the lines are named. "unknown" leaves them unnamed, and the axis as it is."""
    sample: SampleChoice = "auto"
    """Tissue or phantom."""
    water: WaterChoice = "auto"
    """Whether water is suppressed, whatever the header and the samples say."""
    water_ppm: float | None = Field(default=None, gt=-100, lt=100)
    """Where water lies on the file's axis."""
    echo_top: int | None = Field(default=None, ge=0, lt=MAX_POINTS)
    """How many points precede the top of the echo. 0 keeps them all."""


class Overruling(TypedDict, total=False):
    """The fields of `Given`, as a job's keywords."""

    pattern: PatternChoice
    sample: SampleChoice
    water: WaterChoice
    water_ppm: float | None
    echo_top: int | None


_NOTHING = Given()


def split_given(keywords: Mapping[str, Any]) -> tuple[Given, dict[str, Any]]:
    """What a job's keywords say of the spectrum, and the other keywords."""
    others = {key: value for key, value in keywords.items() if key not in Given.model_fields}
    try:
        return Given(**{key: keywords[key] for key in keywords.keys() - others}), others
    except ValidationError as error:
        first = error.errors()[0]
        flag, cause = str(first["loc"][0]).replace("_", "-"), first["msg"].removeprefix("Input ")
        raise InputError(f"--{flag}: {cause} (got {first['input']!r:.40})") from None


def given_in(header: ScanHeader) -> Given:
    if GIVEN not in header.extra:
        return _NOTHING
    try:
        return Given.model_validate(header.extra[GIVEN])
    except ValidationError:  # another program's key of the same name
        return _NOTHING


def with_given(header: ScanHeader, given: Given) -> ScanHeader:
    """What is set in `given` wins over what the header carries already."""
    if not (fields := given.model_dump(include=set(Given.model_fields), exclude_defaults=True)):
        return header
    if given.echo_top and given.echo_top > header.points - MIN_POINTS:
        raise InputError(
            f"echo_top: {given.echo_top} would leave under {MIN_POINTS} of {header.points} points"
        )
    high, low = ppm_axis(header)[[0, -1]]
    if given.water_ppm is not None and not low <= given.water_ppm <= high:
        raise InputError(
            f"water_ppm: {given.water_ppm:g} is outside the spectrum, which spans {low:.2f} to {high:.2f} ppm"
        )
    fields = given_in(header).model_dump(exclude_defaults=True) | fields
    said = {"suppressed": True, "unsuppressed": False}.get(given.water, header.water_suppressed)
    return header.model_copy(update={"water_suppressed": said, "extra": {**header.extra, GIVEN: fields}})


def without_given(header: ScanHeader) -> ScanHeader:
    """For other samples than those it was said of: the water reference, or the finished average."""
    if GIVEN not in header.extra:
        return header
    return header.model_copy(update={"extra": {k: v for k, v in header.extra.items() if k != GIVEN}})


def overruled(scan: Scan, given: Given) -> Scan:
    """A grid is not recognised as a whole, and stays as it is."""
    return scan if scan.header.grid else replace(scan, header=with_given(scan.header, given))
