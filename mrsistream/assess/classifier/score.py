"""The probability that each spectrum is acceptable."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrsistream.assess.classifier.features import features_of
from mrsistream.assess.classifier.forest import Forest
from mrsistream.assess.classifier.model_file import shipped_model
from mrsistream.assess.classifier.ratios import INPUT_NAMES, inputs_of
from mrsistream.dsp.water import is_unsuppressed
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import ppm_axis
from mrsistream.model.finding import Finding, remark
from mrsistream.model.scan import ScanHeader

THRESHOLD = 0.5
_LEAST_S, _LEAST_POINTS = 0.1, 64
_NEEDED_PPM = (1.9, 5.5)
_FIELD_MARGIN = 1.15
_BATCH = 64


@dataclass(frozen=True)
class Scores:
    """An entry per spectrum."""

    probability: tuple[float | None, ...]
    """That it is acceptable. None where it cannot be judged, and a warning says why."""
    artefact: tuple[str | None, ...]
    """Below a probability of 0.5, the likeliest of "broadening", "noise", "lipid" and "ghost"."""
    unfamiliar: tuple[bool, ...]
    """Whether it is unlike the training data, so that its probability means little."""
    findings: tuple[Finding, ...]


def score_fids(
    fids: ComplexArray,
    header: ScanHeader,
    model: Forest | None = None,
    on_progress: Callable[[int], object] | None = None,
) -> Scores:
    """Score (N, points) coil-combined averages, with or without their residual water."""
    features, obstacles = describe(np.atleast_2d(fids), header, on_progress)
    model, count = model or shipped_model(), len(obstacles)
    findings = [
        remark("no-score", f"There is no quality score{_which(times, count)}: {obstacle}.")
        for obstacle, times in Counter(filter(None, obstacles)).items()
    ]
    probability: list[float | None] = [None] * count
    artefact: list[str | None] = [None] * count
    unfamiliar = np.zeros(count, bool)
    low_mhz, high_mhz = model.f0_range_mhz
    other_field = not low_mhz / _FIELD_MARGIN <= header.f0_mhz <= high_mhz * _FIELD_MARGIN
    namer = model if len(model.artefacts) > 1 else shipped_model()  # a site's labels name no artefacts
    scored = np.flatnonzero([obstacle is None for obstacle in obstacles])
    for start in range(0, len(scored), 4 * _BATCH):
        rows = scored[start : start + 4 * _BATCH]
        votes = model.votes(features[rows])
        named = votes if namer is model else namer.votes(features[rows])
        unfamiliar[rows] = model.unfamiliar(features[rows]) | other_field
        for row, chance, causes in zip(rows, votes[:, 0], named, strict=True):
            probability[row] = float(chance)
            if max(chance, causes[0]) < THRESHOLD:
                artefact[row] = namer.artefacts[causes[1:].argmax()]
    if unfamiliar.any():
        cause = f"the model was trained at {low_mhz:.0f} to {high_mhz:.0f} MHz"
        cause = cause if other_field else "the model was trained on nothing similar"
        findings.append(
            remark(
                "unfamiliar", f"The quality score is doubtful{_which(int(unfamiliar.sum()), count)}: {cause}."
            )
        )
    return Scores(tuple(probability), tuple(artefact), tuple(unfamiliar.tolist()), tuple(findings))


def describe(
    fids: ComplexArray, header: ScanHeader, on_progress: Callable[[int], object] | None = None
) -> tuple[FloatArray, list[str | None]]:
    """The features and ratios of each FID, and why it has none (its row is then zero) or None."""
    common = _header_obstacle(header)
    features = np.zeros((len(fids), len(INPUT_NAMES)), np.float32)
    obstacles: list[str | None] = []
    for start in range(0, len(fids), _BATCH):
        obstacles += [common or _obstacle(fid, header) for fid in fids[start : start + _BATCH]]
        if rows := [row for row in range(start, len(obstacles)) if obstacles[row] is None]:
            features[rows] = inputs_of(features_of(fids[rows], header), header.f0_mhz)
        if on_progress:
            on_progress(len(obstacles) - start)
    return features, obstacles


def _header_obstacle(header: ScanHeader) -> str | None:
    if header.nucleus != "1H":
        return f"the classifier is for 1H, not {header.nucleus}"
    ppm = ppm_axis(header)
    if ppm.min() > _NEEDED_PPM[0] or ppm.max() < _NEEDED_PPM[1]:
        return f"the spectrum does not cover {_NEEDED_PPM[0]} to {_NEEDED_PPM[1]} ppm"
    if header.f0_mhz < 10:
        return "the spectrometer frequency is under 10 MHz"
    return None


def _obstacle(fid: ComplexArray, header: ScanHeader) -> str | None:
    if not np.isfinite(fid).all():
        return "some samples are not numbers"
    if not fid.any():
        return "the FID is empty"
    if np.count_nonzero(fid) < max(_LEAST_POINTS, _LEAST_S / header.dwell_s):
        return f"the FID is shorter than {1000 * _LEAST_S:g} ms or {_LEAST_POINTS} points"
    if is_unsuppressed(fid / np.abs(fid).max(), header):
        return "the water is not suppressed"
    return None


def _which(times: int, count: int) -> str:
    return f" for {times} of {count} spectra" if count > 1 else ""
