"""What happens to an average once it exists: corrections, then the measures."""

from collections.abc import Mapping
from dataclasses import dataclass

from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import ScanHeader
from mrsistream.online.options import Options


@dataclass(frozen=True)
class Peak:
    name: str | None
    observed_ppm: float
    ppm: float
    snr: float | None
    linewidth_hz: float | None


@dataclass(frozen=True)
class Water:
    linewidth_hz: float | None
    suppression_factor: float | None


@dataclass(frozen=True)
class Quality:
    verdict: str
    reasons: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Finished:
    fids: dict[str | None, ComplexArray]
    peak: Peak | None
    water: Water | None
    quality: Quality | None
    steps: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]


def finish(
    fids: Mapping[str | None, ComplexArray],
    condition: str | None,
    reference: ComplexArray | None,
    header: ScanHeader,
    options: Options,
) -> Finished:
    return Finished(dict(fids), None, None, None, (), ("The average is neither corrected nor measured.",))
