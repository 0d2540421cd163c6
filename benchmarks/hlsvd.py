"""Water removal beside hlsvdpropy's sparse mode: CPU time, and what each leaves behind."""

import warnings
from pathlib import Path

import numpy as np

from benchmarks.timing import cpu_seconds
from mrsistream.dsp.hlsvd import COMPONENTS, remove_band
from mrsistream.io.read import read_scan
from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import ppm_axis, time_axis_s, to_spectrum
from mrsistream.model.scan import ScanHeader

with warnings.catch_warnings(action="ignore"):  # it imports pkg_resources
    import hlsvdpropy

LOW_PPM, HIGH_PPM = 4.2, 5.1
SEEDS = 10
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
REAL = (
    "philips_3t_press/sub-01_PRESS_35_act.sdat",
    "philips_3t_phantom_te30/svs_30_WS.SDAT",
    "siemens_1p5t_phantom_qa/siemens_rda_WS.rda",
    "siemens_3t_rda_ima/SVS_30.rda",
    "siemens_xa60_7t_dicom_series/31_svs_se",
)
# Shift in ppm, amplitude, width in Hz: singlets, then lipid and macromolecules.
LINES = (
    *((2.01, 1, 4), (2.35, 0.3, 4), (3.03, 0.8, 4), (3.2, 0.6, 4), (3.55, 0.4, 4), (3.92, 0.5, 4)),
    *((0.9, 1.5, 30), (1.3, 2, 40), (2.1, 1.5, 60), (3.8, 1, 70)),
)


def ours(fid: ComplexArray, header: ScanHeader) -> ComplexArray:
    return remove_band(fid, header, LOW_PPM, HIGH_PPM)


def peer(fid: ComplexArray, header: ScanHeader) -> ComplexArray:
    cycles, damping, size, phase = hlsvdpropy.hlsvdpro(fid.astype(complex), COMPONENTS, sparse=True)[2:6]
    shift_ppm = header.receiver_ppm - cycles / header.dwell_s / header.f0_mhz
    inside = (shift_ppm >= LOW_PPM) & (shift_ppm <= HIGH_PPM)
    lines = np.exp(np.outer((damping + 2j * np.pi * cycles)[inside], np.arange(fid.size)))
    return fid - (size * np.exp(1j * phase))[inside] @ lines


def synthetic(header: ScanHeader, water: float, seed: int) -> tuple[ComplexArray, ComplexArray]:
    """A FID whose lines are far from Lorentzian, and the same FID without its water."""
    rng = np.random.default_rng(seed)
    t = time_axis_s(header.points, header.dwell_s)
    eddy = rng.uniform(-1, 1) * np.exp(-t / rng.uniform(0.01, 0.08))
    shape = np.exp(1j * eddy - (t * rng.uniform(5, 15)) ** 2)

    def line(ppm: float, amplitude: complex, width_hz: float) -> ComplexArray:
        return amplitude * shape * np.exp((2j * (4.65 - ppm) * header.f0_mhz - width_hz) * np.pi * t)

    dry = sum(line(*entry) for entry in LINES) + rng.normal(0, 0.05, 2 * t.size).view(complex)
    wet = dry + sum(
        line(rng.normal(4.65, 0.06), water * np.exp(2j * np.pi * rng.random()), rng.uniform(4, 25))
        for _ in range(3)
    )
    return wet.astype(np.complex64), dry


def report(name: str, header: ScanHeader, cases: list[tuple[ComplexArray, ComplexArray]]) -> None:
    """Each case is a FID and the part of it that is known not to be water."""
    ppm = ppm_axis(header)
    band = (ppm >= LOW_PPM) & (ppm <= HIGH_PPM)

    def rms(fid: ComplexArray) -> float:
        return float(np.sqrt(np.mean(np.abs(to_spectrum(fid)[band]) ** 2)))

    ours_left, peer_left = (
        100 * np.median([rms(method(fid, header) - dry) / rms(fid - dry) for fid, dry in cases])
        for method in (ours, peer)
    )
    fid = cases[0][0]
    ours_s, peer_s = cpu_seconds(lambda: ours(fid, header), lambda: peer(fid, header), rounds=5)
    print(
        f"{name:30}{header.points:7}{ours_s * 1e3:9.2f}{peer_s * 1e3:9.1f}{peer_s / ours_s:7.1f}"
        f"{ours_left:10.3f}{peer_left:10.3f}",
        flush=True,
    )


def main() -> None:
    print(f"Left: RMS between {LOW_PPM} and {HIGH_PPM} ppm after removal, as a percentage of that before.")
    print(f"Synthetic rows: against the known truth, median of {SEEDS} seeds. Target ratio: 15.")
    print(f"{'':30}{'points':>7}{'ours ms':>9}{'peer ms':>9}{'ratio':>7}{'ours left':>10}{'peer left':>10}")
    for points, water in ((1024, 10), (1024, 1000), (2048, 100)):
        header = ScanHeader(f0_mhz=123.2, dwell_s=1 / 2000, points=points)
        report(f"water {water} times NAA", header, [synthetic(header, water, seed) for seed in range(SEEDS)])
    if not DATA.is_dir():
        print("Real files skipped: they belong in ../shared/data")
        return
    for name in REAL:
        scan = read_scan(DATA / name)
        fid = np.mean([transient.samples[0] for transient in scan.of_kind("signal")], axis=0)
        report(Path(name).parts[0], scan.header, [(fid, np.zeros_like(fid))])


if __name__ == "__main__":
    main()
