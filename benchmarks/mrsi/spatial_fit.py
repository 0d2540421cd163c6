"""Spatial priors (Croitor Sava et al. 2011) and wavelet regularisation (Laruelo et al. 2016) on 10x10 grids.

Neither paper lists its amplitudes or line widths, so these are ours.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.mrsi import Row
from mrsistream.fit.basis import basis_for
from mrsistream.fit.options import FitOptions
from mrsistream.fit.quest import Model
from mrsistream.fit.result import Fit
from mrsistream.model.arrays import BoolArray, FloatArray
from mrsistream.model.scan import ScanHeader
from mrsistream.mrsi.fitting.priors import fit_with_neighbours
from mrsistream.mrsi.fitting.voxels import Cell, Voxels, fit_alone, gather
from mrsistream.mrsi.fitting.wavelet import regularise

Tissues = dict[str, tuple[float, float]]
"""Each molecule's amplitude in healthy tissue and in the lesion."""
FOUR: Tissues = {"NAA": (12, 4), "Cr": (8, 6), "PCh": (2, 4), "Lac": (1.5, 6)}
ELEVEN: Tissues = FOUR | {
    **{"mIns": (6, 8), "Glu": (9, 6), "Ala": (1, 2), "Glc": (1.5, 1.5), "Tau": (2, 2)},
    **{"Lip13a": (3, 9), "Lip09": (2, 4)},
}
HEADER = ScanHeader(f0_mhz=63.9, dwell_s=1e-3, points=512, te_ms=23, sequence="press")
USUAL = FitOptions(macromolecules=False, brain_priors=False, creatine_ch2=False, baseline_per_ppm=0)
FREE = USUAL.model_copy(update={"damping_sd_hz": 10.0, "shift_sd_ppm": 0.08})
"""Like AQSES, in which each molecule's width and shift are its own."""

_X, _Y = np.indices((10, 10))
_BEYOND_EDGE = np.hypot(_X - 6.2, _Y - 5.7) - 2.8
SHARP, SMOOTH = (_BEYOND_EDGE < 0) * 1.0, 1 / (1 + np.exp(_BEYOND_EDGE / 0.8))
SPOT = ((_X == 4) & (_Y == 5)) * 1.0
EDGE = np.abs(_BEYOND_EDGE) < 1


def simulate(
    tissues: Tissues, lesion: FloatArray, snr_db: float, seed: int, options: FitOptions
) -> tuple[Voxels, FloatArray]:
    """The voxels, and their true amplitudes as (x, y, molecules)."""
    rng, count = np.random.default_rng(seed), len(tissues)
    basis, _ = basis_for(HEADER, molecules=list(tissues))
    healthy, diseased = np.array([tissues[name] for name in basis.names]).T
    truth = (healthy + lesion[..., None] * (diseased - healthy)) * rng.normal(1, 0.03, (10, 10, count))
    width_hz = (
        rng.uniform(3, 5, count) * (1 + 0.25 * lesion[..., None]) * rng.uniform(0.85, 1.15, truth.shape)
    )
    shift_hz = rng.normal(0, 0.3, count) + rng.normal(0, 0.3, (10, 10, 1)) + rng.normal(0, 0.1, truth.shape)
    time_s = HEADER.dwell_s * np.arange(HEADER.points)
    shapes = np.exp(-np.pi * (width_hz + 2j * shift_hz)[..., None] * time_s)
    clean = (truth[..., None] * shapes * basis.fids).sum(axis=2)
    sd = np.sqrt(np.mean(np.abs(clean) ** 2) / 10 ** (snr_db / 10) / 2)
    fids = clean + sd * rng.standard_normal((*clean.shape, 2)) @ [1, 1j]
    model = Model(basis, HEADER, options)
    return gather(model, {(x, y, 0): fids[x, y] for x, y in np.ndindex(10, 10)}), truth


def _maps(fits: dict[Cell, Fit]) -> FloatArray:
    """(2, x, y, molecules): the amplitudes and their reported errors."""
    values = np.array([[fit.amplitudes, np.sqrt(np.diag(fit.covariance))] for fit in fits.values()])
    return values.swapaxes(0, 1).reshape(2, 10, 10, -1)


def trial(
    tissues: Tissues, lesion: FloatArray, snr_db: float, seed: int, options: FitOptions = USUAL
) -> dict[str, FloatArray]:
    voxels, truth = simulate(tissues, lesion, snr_db, seed, options)
    alone = fit_alone(voxels, lambda: None)
    priors = fit_with_neighbours(voxels, alone, lambda: None)
    fits = {
        "voxel": alone,
        "priors": priors,
        "control": regularise(voxels, priors, weight=0),
        "wavelet": regularise(voxels, priors),
    }
    return {"truth": truth} | {method: _maps(one) for method, one in fits.items()}


Trials = list[dict[str, FloatArray]]


def _relative(trials: Trials, method: str) -> FloatArray:
    return np.array([one[method][0] / one["truth"] - 1 for one in trials])


def _rmse(trials: Trials, method: str, where: BoolArray | slice = slice(None)) -> float:
    """Relative, for each molecule, then averaged over the molecules."""
    errors = _relative(trials, method)[:, where]
    return float(np.sqrt(np.mean(errors.reshape(-1, errors.shape[-1]) ** 2, axis=0)).mean())


def _bias(trials: Trials, method: str, where: BoolArray) -> str:
    return ", ".join(f"{bias:+.0%}" for bias in _relative(trials, method)[:, where].mean(axis=(0, 1)))


def _covered(trials: Trials, method: str, where: BoolArray | slice = slice(None)) -> str:
    inside = [(np.abs(one[method][0] - one["truth"]) < 2 * one[method][1])[where] for one in trials]
    return f"{np.mean(inside):.0%}"


def _contrast(trials: Trials, method: str, lesion: FloatArray) -> str:
    """The share of the step from healthy tissue to the lesion that a map keeps, over the molecules."""

    def step(values: FloatArray) -> FloatArray:
        return np.asarray(values[lesion == 1].mean(axis=0) / values[lesion == 0].mean(axis=0) - 1)

    kept = [step(one[method][0]) @ step(one["truth"]) / np.sum(step(one["truth"]) ** 2) for one in trials]
    return f"{np.mean(kept):.0%}"


def _fall(ours: float, baseline: float) -> tuple[str, str]:
    return f"{ours:.3f} ({ours / baseline - 1:+.0%})", f"{baseline:.3f}"


def _prior_rows() -> Iterator[Row]:
    for name, options, levels_db in (("free lines", FREE, (10, 25)), ("usual constraints", USUAL, (10,))):
        for snr_db in levels_db:
            trials = [trial(ELEVEN, SHARP, snr_db, seed, options) for seed in range(2 if snr_db == 10 else 1)]
            label = f"Priors, {name}, {snr_db} dB"
            priors, voxel = (_relative(trials, method) for method in ("priors", "voxel"))
            ours, baseline = _fall(np.mean(priors**2), np.mean(voxel**2))
            yield Row(f"{label}: squared error", ours, "up to -78%" if snr_db == 10 else "", baseline)
            if snr_db == 10:
                ours, baseline = _fall(np.mean(priors[:, EDGE] ** 2), np.mean(voxel[:, EDGE] ** 2))
                yield Row(f"{label}: squared error at the edge", ours, "", baseline)
                biases = (f"{np.abs(one.mean(axis=(0, 1, 2))).mean():.1%}" for one in (priors, voxel))
                yield Row(f"{label}: mean size of the molecules' bias", next(biases), "", next(biases))
            yield Row(f"{label}: within 2 errors", _covered(trials, "priors"), "", _covered(trials, "voxel"))


def _wavelet_rows() -> Iterator[Row]:
    levels_db = (-0.5, 2, 4.5, 7, 10)
    sharp, smooth = (
        [trial(FOUR, lesion, snr_db, seed) for seed, snr_db in enumerate(levels_db, first)]
        for first, lesion in ((10, SHARP), (20, SMOOTH))
    )
    everywhere = slice(None)
    for label, trials, where, against, published in (
        ("RMSE, against the voxel fit", sharp + smooth, everywhere, "voxel", "-41%"),
        ("RMSE", sharp + smooth, everywhere, "control", ""),
        ("RMSE, smooth lesion", smooth, everywhere, "control", ""),
        ("RMSE, sharp lesion", sharp, everywhere, "control", ""),
        ("RMSE at the sharp edge", sharp, EDGE, "control", ""),
        ("RMSE, sharp lesion, 10 dB alone", sharp[-1:], everywhere, "control", ""),
    ):
        ours, baseline = _fall(_rmse(trials, "wavelet", where), _rmse(trials, against, where))
        yield Row(f"Wavelet: {label}", ours, published, baseline)
    spot = [trial(FOUR, SPOT, 2, seed) for seed in range(30, 33)]
    for label, measure in (
        ("bias of NAA, Cr, PCh, Lac far from the edge", lambda one: _bias(sharp, one, ~EDGE)),
        ("bias just inside the edge", lambda one: _bias(sharp, one, EDGE & (SHARP == 1))),
        ("bias just outside the edge", lambda one: _bias(sharp, one, EDGE & (SHARP == 0))),
        ("contrast kept of a one-voxel lesion, 2 dB", lambda one: _contrast(spot, one, SPOT)),
        ("within 2 errors", lambda one: _covered(sharp + smooth, one)),
        ("within 2 errors at the sharp edge", lambda one: _covered(sharp, one, EDGE)),
    ):
        yield Row(
            f"Wavelet: {label}", measure("wavelet"), "", f"{measure('control')}; alone {measure('voxel')}"
        )


def rows() -> Iterator[Row]:
    yield from _prior_rows()
    yield from _wavelet_rows()
