"""The proton spectra that are known, each as the lines that it shows. See docs/methods/recognition.md."""

from dataclasses import dataclass
from typing import Literal

SHIFTS_PPM = {"NAA": 2.008, "Cr": 3.027, "Cho": 3.2, "Cr2": 3.913, "acetate": 1.904, "lactate": 1.313}
"""Govindaraju, Young and Maudsley, NMR Biomed 13 (2000). Cho lies between choline and its esters."""

Sample = Literal["tissue", "phantom"]
WATER_RANGE_PPM: dict[Sample | None, tuple[float, float]] = {
    "tissue": (4.6, 4.74),
    "phantom": (4.76, 4.88),
    None: (4.6, 4.88),
}
"""Water's true shift, from fever to a cold phantom: it rises by 0.01 ppm for each degree of cooling."""


@dataclass(frozen=True)
class Expected:
    name: str | None
    """Only a line that can reference the axis has one."""
    ppm: float
    height: float
    """Usual, beside the pattern's other lines."""
    chance: float
    """That it shows as a line of its own, where the noise allows."""
    spread: float = 0.7
    """The SD of the logarithm of its height."""
    sd_ppm: float = 0.012


@dataclass(frozen=True)
class Pattern:
    name: str
    sample: Sample | None
    """None for metabolites that phantoms imitate."""
    lines: tuple[Expected, ...]
    leads: int = 1
    """One of so many first lines must be there."""
    lesser_ppm: tuple[tuple[float, float], ...] = ()
    """Where its multiplets lie, which change too much with field and echo time to be listed."""
    broad: bool = False
    """Whether its lines are wide at any shim."""
    credit: float = 0.0
    """For a leading line that is vaguely placed, but where no other pattern has its tallest."""


def _named(name: str, height: float, chance: float, spread: float = 0.7) -> Expected:
    # Lactate moves with temperature and pH, and choline with its esters.
    sd_ppm = {"lactate": 0.022, "Cho": 0.016, "Cr2": 0.016}.get(name, 0.012)
    return Expected(name, SHIFTS_PPM[name], height, chance, spread, sd_ppm)


def _humps(*lines: tuple[float, float, float]) -> tuple[Expected, ...]:
    return tuple(Expected(None, ppm, height, chance, 0.6, 0.04) for ppm, height, chance in lines)


_BRAIN_MULTIPLETS = ((0.8, 1.75), (1.9, 2.8), (2.9, 4.2))
_QUARTET = ((4.0, 4.2),)
_LACTATE = _named("lactate", 0.5, 0.2, 2)
_INOSITOL = Expected(None, 3.56, 0.2, 0.5, sd_ppm=0.02)
"""It tells brain from muscle where fat hides NAA."""

PATTERNS = (
    Pattern(
        "brain",
        None,
        (
            _named("NAA", 1, 0.99),
            _named("Cr", 0.7, 0.97),
            _named("Cho", 0.55, 0.8),
            _named("Cr2", 0.4, 0.6),
            _LACTATE,
            _named("acetate", 0.5, 0.02, 2),
            _INOSITOL,
        ),
        leads=2,
        lesser_ppm=_BRAIN_MULTIPLETS,
    ),
    Pattern(
        "tumour",
        None,
        (
            _named("Cho", 1, 0.99),
            _named("Cr", 0.45, 0.8),
            _named("NAA", 0.35, 0.6),
            _named("Cr2", 0.25, 0.5),
            _LACTATE,
            _INOSITOL,
        ),
        lesser_ppm=_BRAIN_MULTIPLETS,
    ),
    Pattern(
        "creatine-choline",
        None,
        (_named("Cr", 1, 0.99), _named("Cho", 0.7, 0.97), _named("Cr2", 0.5, 0.6)),
        lesser_ppm=((2.1, 2.5), (3.3, 4.2)),
    ),
    Pattern(
        "macromolecules",
        "tissue",
        _humps(
            (0.9, 1, 0.99),
            (1.21, 0.45, 0.6),
            (1.41, 0.6, 0.7),
            (1.69, 0.4, 0.6),
            (2.04, 0.8, 0.95),
            (2.28, 0.5, 0.6),
            (3.0, 0.45, 0.9),
            (3.21, 0.3, 0.4),
            (3.92, 0.4, 0.5),
        ),
        lesser_ppm=((0.8, 4.4),),
        broad=True,
        credit=1.5,
    ),
    Pattern(
        "interpret",
        "phantom",
        (
            _named("Cr", 1, 0.99),
            _named("Cr2", 0.6, 0.8),
            _named("lactate", 0.5, 0.95, 1),
            Expected("acetate", SHIFTS_PPM["acetate"], 2, 0.6, 2, 0.03),  # in a compartment of its own
        ),
        lesser_ppm=_QUARTET,
    ),
    Pattern("creatine", "phantom", (_named("Cr", 1, 0.99), _named("Cr2", 0.6, 0.99))),
    Pattern(
        "acetate-lactate",
        "phantom",
        (_named("acetate", 1, 0.99), _named("lactate", 0.5, 0.99)),
        lesser_ppm=_QUARTET,
    ),
    Pattern("acetate", "phantom", (_named("acetate", 1, 0.99),)),
    # Silicone oil lies at 0.07 ppm and other phantom oils up to 0.32, so it cannot reference the axis.
    Pattern("oil", "phantom", (Expected(None, 0.2, 1, 0.99, sd_ppm=0.1),), credit=1.5),
)

FAT = Pattern(
    "fat",
    None,
    (
        Expected(None, 1.3, 1, 0.99, sd_ppm=0.08),
        *_humps((0.9, 0.15, 0.4), (2.05, 0.12, 0.4), (2.25, 0.07, 0.2), (2.77, 0.03, 0.1)),
    ),
    lesser_ppm=((0.7, 2.6),),
    broad=True,
    credit=2.0,
)
"""It can lie over any tissue, so it is no rival to `PATTERNS`: it is what is left when none of them shows."""
