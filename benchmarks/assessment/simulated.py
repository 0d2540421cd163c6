"""Every artefact of the virtual scanner, and sound scans to count false alarms on."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np

from benchmarks.assessment.case import CACHE, Case, Subject
from mrsistream import Scan, simulate
from mrsistream.io.cache import ArrayCache, content_key

TRANSIENTS = 32
POINTS = {"head": 1024, "braino": 2048}  # Braino's narrow lines would be cut short by 1024
STRENGTHS = {
    "drift": (4, 12, 36),
    "breathing": (2, 5, 12),
    "phase-jitter": (15, 45, 120),
    "motion": (4, 12, 24),
    "bad-shim": (6, 12, 30),
    "eddy": (5, 15, 45),
    "poor-water": (3, 10, 40),
    "inverted-water": (1, 3, 15),
    "lipid": (0.3, 1, 5),
    "ghost": (1, 3, 10),
    "spike": (100, 300, 1500),
    "rf-interference": (5, 20, 80),
    "clipping": (50, 85, 95),
    "dead-coil": (2, 4, 6),
    "transmitter": (0.8, 0.65, 0.5),
    "gradient-scale": (1.05, 1.15, 1.3),
    "misplaced-voxel": (4, 12, 24),
}
"""Each artefact's first key; for `dead-coil`, how many of eight elements are dead."""

SOUND = (
    *(("press", {"te_ms": te_ms}) for te_ms in (30, 80, 144)),
    *(("press", {"field_t": field_t}) for field_t in (1.5, 7)),
    *(("press", {"coils": coils}) for coils in (1, 8)),
    ("press", {"voxel_mm": 15}),
    ("press", {"phase_cycle": 16}),
    ("press", {"references": 0, "noise_scans": 0}),
    *((sequence, {}) for sequence in ("steam", "semi-laser", "mega-press")),
)
_SCANS = ArrayCache(CACHE, max_bytes=2**30)


def cases(seed: int) -> Iterator[Case]:
    for (fault, strengths), phantom, start in product(STRENGTHS.items(), POINTS, (0, TRANSIENTS // 2)):
        coils = 8 if fault == "dead-coil" else 4
        for strength in strengths:
            make = partial(_spoilt, phantom, coils, seed, _artefacts(fault, strength, start))
            yield Case(_subject(phantom, coils, seed), fault, str(strength), start, seed, make)


def sound_scans(seed: int) -> Iterator[tuple[str, Scan]]:
    for number, (phantom, (sequence, settings)) in enumerate(product(POINTS, SOUND)):
        name = " ".join([sequence, phantom, *(f"{key}={value}" for key, value in settings.items())])
        yield name, simulate(sequence, phantom, _settings(phantom, 4) | settings, seed=100 * seed + number)


def _artefacts(fault: str, strength: float, start: int) -> list[str]:
    if fault == "motion":  # one move before the scan would be a misplaced voxel, so that subject is restless
        return [f"motion:{strength}," + (f"at={start}" if start else "start=0,every=2")]
    course = f",start={start}" if start or fault == "spike" else ""  # with none, it reaches the references
    if fault == "dead-coil":
        return [f"dead-coil:coil={coil}{course}" for coil in range(int(strength))]
    return [f"{fault}:{strength}{course}"]


def _settings(phantom: str, coils: int) -> dict[str, float]:
    return {"transients": TRANSIENTS, "coils": coils, "points": POINTS[phantom]}


@cache
def _subject(phantom: str, coils: int, seed: int) -> Subject:
    return Subject(phantom, simulate("press", phantom, _settings(phantom, coils), seed=seed))


def _spoilt(phantom: str, coils: int, seed: int, artefacts: list[str]) -> Scan:
    """It has the header of the sound scan, so that the truth in it gives nothing away."""
    sound = _subject(phantom, coils, seed).scan

    def samples() -> np.ndarray:
        scan = simulate("press", phantom, _settings(phantom, coils), artefacts, seed)
        return np.array([one.samples for one in scan.transients])

    rows = _SCANS.fetch(content_key(sound.samples[0], coils, seed, *artefacts), samples)
    return Scan(
        sound.header, (replace(one, samples=row) for one, row in zip(sound.transients, rows, strict=True))
    )
