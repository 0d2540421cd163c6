"""The quality classifier: held-out simulated subjects, active learning, real spectra and speed."""

import time
from pathlib import Path

import numpy as np

from benchmarks.qc_real import FILES, processed, spoilt
from mrsistream.assess.classifier.features import WATER_BAND_PPM
from mrsistream.assess.classifier.make_model import Simulated, labelled, simulated_scans
from mrsistream.assess.classifier.model_file import shipped_model
from mrsistream.assess.classifier.score import score_fids
from mrsistream.assess.classifier.simulated import ARTEFACTS, LEAST_SNR, MOST_WIDTH_PPM
from mrsistream.assess.classifier.training import Labelled, chance_acceptable, grow, performance, uncertain
from mrsistream.dsp.hlsvd import remove_band
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.scan import ScanHeader
from mrsistream.spectrum.finishing import finish
from mrsistream.spectrum.options import Options

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def figures(values: dict[str, float | None]) -> str:
    return ", ".join(f"{name} {value:.3f}" for name, value in values.items())


def plain_threshold(fid: ComplexArray, header: ScanHeader) -> float:
    """Over 0.5 where the SNR and linewidth that `process` measures are both within the labels' limits."""
    peak = finish({None: fid}, None, None, header, Options()).peak
    if peak is None or not peak.snr or not peak.linewidth_hz:
        return 0.0
    margin = min(peak.snr / LEAST_SNR, MOST_WIDTH_PPM * header.f0_mhz / peak.linewidth_hz)
    return margin / (1 + margin)


def held_out(scans: list[Simulated], data: Labelled) -> None:
    votes, good = shipped_model().votes(data.features), data.acceptable
    chance = votes[:, 0]
    print(
        f"{len(scans)} spectra of {len(set(data.subjects))} new subjects, labelled by the simulation's truth"
    )
    print(f"  forest: {figures(performance(good, chance))}")
    for verdict, name in enumerate(ARTEFACTS, 1):
        rows = good | (data.verdicts == verdict)
        print(f"    against {name} alone: AUC {performance(good[rows], chance[rows])['auc']:.3f}")
    caught = ~good & (chance < 0.5)
    print(f"  rightly named: {np.mean(votes[caught, 1:].argmax(axis=1) + 1 == data.verdicts[caught]):.3f}")
    print(f"  unfamiliar: {shipped_model().unfamiliar(data.features).mean():.3f}")
    plain = np.array([plain_threshold(fid, header) for _, fid, header, _ in scans[::8]])
    print(f"  every eighth, forest: {figures(performance(good[::8], chance[::8]))}")
    print(f"  every eighth, SNR and linewidth: {figures(performance(good[::8], plain))}", flush=True)


def active_learning(data: Labelled, alpha: float = 0.2, trees: int = 100, step: int = 60) -> None:
    """From a random start, with the truth as judge, until a third are labelled or none is in doubt."""
    tested = np.unique(data.subjects, return_inverse=True)[1] % 3 == 0
    merged = Labelled(data.features, (~data.acceptable).astype(int), data.subjects, data.f0_mhz)
    pool, test = merged.only(~tested), merged.only(tested)
    order = np.random.default_rng(0).permutation(len(pool.verdicts))
    known = order[:step]
    while room := min(step, len(order) // 3 - len(known)):
        rest = np.setdiff1d(order, known)
        asked = uncertain(chance_acceptable(grow(pool.only(known), trees, 0), pool.features[rest]), alpha)
        if not asked.size:
            break
        known = np.concatenate([known, rest[asked[:room]]])
    for name, rows in (("all", order), ("active", known), ("at random", order[: len(known)])):
        chance = chance_acceptable(grow(pool.only(rows), 400, 0), test.features)
        print(
            f"{name}: {len(rows)} labels, AUC {performance(test.acceptable, chance)['auc']:.4f}", flush=True
        )


def speed(scans: list[Simulated]) -> None:
    _, fid, header, _ = next(scan for scan in scans if len(scan[1]) == 1024 and not scan[3].verdict)
    noise = np.random.default_rng(0).standard_normal((1024, 2048)).view(complex)
    grid = fid + noise * 0.01 * np.abs(fid).max()
    start = time.process_time()
    score_fids(grid, header)
    middle = time.process_time()
    for voxel in grid[:128]:
        remove_band(voxel, header, *WATER_BAND_PPM)
    ratio = (middle - start) / (8 * (time.process_time() - middle))
    print(
        f"32 x 32 voxels of 1024 points: {middle - start:.2f} s of CPU, {ratio:.2f} of the full HLSVD alone"
    )


def real_spectra() -> None:
    print("Real spectra: as they are, then with broadening, lipid, a ghost and noise")
    for name in FILES:
        result = processed(DATA / name)
        scores = score_fids(
            np.stack([result.fid, *spoilt(result.fid, result.header).values()]), result.header
        )
        print(" ", *(f"{chance:.2f}" for chance in scores.probability), name)


if __name__ == "__main__":
    new = list(simulated_scans(new_seed=1000, share=0.35, scans=150))
    table = labelled(new)
    held_out(new, table)
    speed(new)
    active_learning(table)
    if DATA.is_dir():
        real_spectra()
