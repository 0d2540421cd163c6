"""The fit: agreement with LCModel, real scans, bias on known truth, and CPU time."""

import math
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from mrsistream import open_scan, simulate
from mrsistream.averaging.averager import average_scan
from mrsistream.fit.basis import basis_for
from mrsistream.fit.options import FitOptions
from mrsistream.fit.quantify import metabolite_fid, quantify
from mrsistream.fit.quest import Model
from mrsistream.fit.solver import Point
from mrsistream.fit.water import Scaling
from mrsistream.io.basis.files import read_basis
from mrsistream.model.arrays import ComplexArray, FloatArray
from mrsistream.model.axes import time_axis_s, to_spectrum
from mrsistream.model.basis import Basis
from mrsistream.model.scan import ScanHeader

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
LCMODEL = {"tNAA": 1.306, "tCho": 0.250, "mIns": 0.911, "Glx": 1.510}
REAL = (
    "philips_3t_press/sub-01_PRESS_35_act.sdat",
    "siemens_3t_rda_ima/SVS_30.rda",
    "philips_3t_megapress_drift/megapress_drift.nii.gz",
    "siemens_7t_steam_multicoil/metab_raw.nii.gz",
    "siemens_7t_cord_twix/spinal_cord_sLASER_longTE_WS.dcm",
    "siemens_xa60_7t_dicom_series/30_svs_se",
    "philips_3t_phantom_te30/svs_30_WS.SDAT",
)
SNR, REPEATS = 30, 100
# Of the shipped phantoms: water's (mM, T2 in ms), then each sum's.
PHANTOMS = {
    "head": ((40_000, 80), {"tNAA": (12.5, 270), "tCr": (8, 160), "tCho": (1.6, 210)}),
    "braino": ((55_500, 300), {"tNAA": (12.5, 400), "tCr": (10, 280), "tCho": (3, 200)}),
}


def real_scans() -> None:
    print(f"Ratios to tCr of {', '.join(LCMODEL)}; fit quality\nLCModel: {list(LCMODEL.values())}")
    basis = read_basis(DATA / "lcmodel_test/3t.basis")
    cases = [("lcmodel_test/data.raw", basis, freedom) for freedom in (None, 0.5, 1, 2, 3, 6)]
    for name, given, freedom in (*cases, *((name, None, None) for name in REAL)):
        result = average_scan(open_scan(DATA / name))
        fit = quantify(result, given, options=FitOptions(baseline_per_ppm=freedom)).fit
        ratios = "  ".join(f"{fit.amplitude(one) / fit.amplitude('tCr'):.3f}" for one in LCMODEL)
        print(f"{name.split('/')[0]:30} baseline {freedom or 'auto':<4}  {ratios}  {fit.fit_quality:.2f}")


def bias(label: str, model: Model, clean: ComplexArray, truth: dict[str, float]) -> None:
    """Each noise is added and subtracted, so that its linear effect cancels and the bias shows sooner."""
    sd = np.abs(to_spectrum(clean, 4 * len(clean)).real).max() / SNR / math.sqrt(len(clean))
    noises = sd * np.random.default_rng(0).standard_normal((REPEATS // 2, len(clean), 2)) @ [1, 1j]
    fits = [model.fit(clean + sign * noise) for noise in noises for sign in (1, -1)]
    cells = []
    for name, true in truth.items():
        errors = 100 * (np.array([fit.amplitude(name) for fit in fits]) / true - 1)
        unsure = errors.reshape(-1, 2).mean(axis=1).std() / math.sqrt(len(noises))
        crlb = 100 * np.mean([fit.crlb(name) for fit in fits]) / true
        cells.append(f"{name} {errors.mean():+.1f} ± {unsure:.1f} ({errors.std():.1f}, {crlb:.1f})")
    print(f"{label:12}", "   ".join(cells), flush=True)


def virtual_scanner(phantom: str) -> None:
    """Water-scaled. TR is long, and the voxel of each molecule lies within one compartment."""
    (water_mm, water_t2_ms), sums = PHANTOMS[phantom]
    settings = {"tr_ms": 12_000, "transients": 2, "coils": 1, "noise_scale": 0.01, "te_ms": 30}
    result = average_scan(simulate("press", phantom, settings))
    done = quantify(result, scaling=Scaling(water_mm=water_mm, water_t2_ms=water_t2_ms))
    assert done.mm_per_amplitude
    truth = {name: mm * math.exp(-30 / t2_ms) / done.mm_per_amplitude for name, (mm, t2_ms) in sums.items()}
    bias(phantom, done.model, metabolite_fid(result), truth)


def closed_form() -> None:
    """Singlets written down by hand, each with its own width and shift, on a broad hump."""
    header = ScanHeader(f0_mhz=123.2, dwell_s=5e-4, points=1024)
    time_s = time_axis_s(header.points, header.dwell_s)

    def line(ppm: float, width_hz: float = 0.0) -> ComplexArray:
        return np.asarray(np.exp((2j * (4.65 - ppm) * header.f0_mhz - width_hz) * np.pi * time_s))

    fids = np.array([3 * line(2.008), 3 * line(3.027) + 2 * line(3.913), 9 * line(3.208)])
    basis = Basis(("NAA", "Cr", "PCh"), fids, header.f0_mhz, header.dwell_s, linewidth_hz=0)
    clean = 36 * line(2.03, 2.7) + 24 * line(3.05, 3.6) + 15 * line(3.935, 4) + 18 * line(3.233, 3.1)
    clean = (clean + 40 * line(1.5, 150)) * np.exp(-((7 * time_s) ** 2) + 0.2j)
    bias("closed form", Model(basis, header), clean, {"tNAA": 12, "tCr": 8, "tCho": 2})


def boxcar_shim() -> tuple[Model, ComplexArray]:
    """Sixteen of the basis set's own metabolites, under a line shape that the model does not have."""
    header = ScanHeader(f0_mhz=123.2, dwell_s=5e-4, points=2048, te_ms=30, sequence="press")
    basis, _ = basis_for(header)
    time_s = time_axis_s(header.points, header.dwell_s)
    amounts = {"NAA": 10, "NAAG": 1, "Cr": 4.5, "PCr": 3.5, "GPC": 1.2, "PCh": 0.6, "mIns": 6, "Glu": 9}
    amounts |= {"Gln": 3, "GSH": 1.5, "GABA": 1, "Asp": 2, "Tau": 1.5, "PE": 1.3, "Asc": 1, "Glc": 1}
    clean: ComplexArray = np.array([amounts.get(name, 0) for name in basis.names]) @ basis.fids
    # A field that spreads evenly over 4 Hz: neither Lorentzian nor Gaussian.
    clean = clean * np.sinc(4 * time_s) * np.exp(-np.pi * 3 * time_s + 2j * np.pi * 5 * time_s + 0.1j)
    model = Model(basis, header)
    bias("boxcar shim", model, clean, {"tNAA": 11, "tCr": 8, "tCho": 1.8})
    return model, clean


def speed(model: Model, clean: ComplexArray) -> None:
    fids = clean + 1.5 * np.random.default_rng(1).standard_normal((64, len(clean), 2)) @ [1, 1j]
    first, other = model.fit(fids[0]), model.fit(fids[1])
    objective = other.objective
    data = objective.weigh(objective.lines.band(fids[1]))

    def residuals(parameters: FloatArray) -> FloatArray:
        point = Point(objective, data, parameters)
        pulls = np.sqrt(objective.precision) * (parameters - objective.centre)
        return np.concatenate([point.residual, objective.rows @ point.amplitudes, pulls])

    def peer() -> object:
        return least_squares(
            residuals, first.parameters, bounds=(objective.lowest, np.inf), x_scale="jac", ftol=1e-4
        )

    jobs: dict[str, Callable[[], object]] = {
        "from nothing": lambda: model.fit(fids[1]),
        "from a start": lambda: model.fit(fids[1], first),
        "scipy's least_squares, by differences, from that start": peer,
        "64 linearised refits": lambda: model.responses(fids - fids[0], first),
    }
    for label, job in jobs.items():
        began = time.process_time()
        job()
        print(f"{label}: {1000 * (time.process_time() - began):.0f} ms")


if __name__ == "__main__":
    if DATA.is_dir():
        real_scans()
    print(f"Bias at SNR {SNR} in %, with its standard error (scatter, CRLB)")
    for phantom in PHANTOMS:
        virtual_scanner(phantom)
    closed_form()
    speed(*boxcar_shim())
