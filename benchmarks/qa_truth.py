"""Each QA measure beside what the simulator put in: a setting, a closed form, or its noise-free signal."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mrsistream.model.arrays import ComplexArray
from mrsistream.model.axes import to_spectrum
from mrsistream.qa.protocol import load_protocol
from mrsistream.qa.run import run_protocol
from mrsistream.qa.virtual import Planned, virtual_inputs
from mrsistream.scanner.hardware import signal_scale
from mrsistream.scanner.shot import Shot
from mrsistream.scanner.virtual import VirtualScanner

_FILL = 2**17


class Trial:
    """One virtual run, with the scanners that made it."""

    def __init__(self, name: str, artefacts: Sequence[str] = ()) -> None:
        protocol = load_protocol(name)
        scanners: dict[Planned, VirtualScanner] = {}
        inputs = list(virtual_inputs(protocol, (), artefacts, 0, scanners))
        self.name, self.run = name, run_protocol(protocol, inputs).run
        self.scanners = {plan.name.removeprefix("virtual-"): one for plan, one in scanners.items()}
        self.truth: dict[str, Any] = {
            one.name.removeprefix("virtual-"): one.scan.header.extra["SimulationTruth"] for one in inputs
        }

    def parts(self, scan: str, shot: Shot | None = None) -> tuple[ComplexArray, ComplexArray]:
        """The noise-free FIDs of water and of all else, with the coils combined."""
        scanner, shot = self.scanners[scan], shot or Shot()
        pattern = scanner.localiser.signal(replace(shot, suppress=False))[:, 0]
        weights = (
            pattern.conj()
            / np.linalg.norm(pattern)
            * signal_scale(scanner.setup.hardware, scanner.setup.sequence)
        )
        water, rest = scanner.localiser.parts(shot)
        return weights @ water, weights @ rest

    def width_hz(self, scan: str, level: float) -> float:
        spectrum = to_spectrum(self.parts(scan, Shot(suppress=False))[0], _FILL).real
        return float(
            (spectrum > level * spectrum.max()).sum() / _FILL / self.scanners[scan].setup.sequence.dwell_s
        )

    def suppression_percent(self, scan: str) -> float:
        left, whole = (
            np.abs(to_spectrum(self.parts(scan, Shot(suppress=on))[0], _FILL)).max() for on in (True, False)
        )
        return float(100 * (1 - left / whole))

    def amount(self, scan: str, compartment: str, molecule: str) -> float:
        return float(self.truth[scan]["amounts_umol"][compartment][molecule])

    def show(self, truths: dict[str, float]) -> None:
        checks = {check.name: check for check in self.run.checks}
        for name, truth in truths.items():
            value, unit = checks[name].value, checks[name].unit
            found = "not measured | -" if value is None else f"{value:.4g} | {value - truth:+.2g}"
            print(f"| `{self.name}` | `{name}` | {unit} | {truth:.4g} | {found} |", flush=True)


def _bovee() -> None:
    trial = Trial("bovee", ["drift:hz_per_min=2", "phase-jitter:sd_deg=3"])
    yields = np.array([trial.amount(f"sizes-{n}", "inner", "PDMS") / n**3 for n in (1, 2, 3)])
    snrs = []
    for number, mm in enumerate((25, 50, 100, 200), 1):
        fid, sequence = trial.parts(f"vials-{number}")[1], trial.scanners[f"vials-{number}"].setup.sequence
        ppm = 4.65 - np.fft.fftshift(np.fft.fftfreq(_FILL, sequence.dwell_s)) / sequence.f0_mhz
        height = np.abs(to_spectrum(fid, _FILL))[np.abs(ppm - 1.9) < 0.2].max()
        snrs.append(height / (trial.truth[f"vials-{number}"]["noise_sd"] * np.sqrt(len(fid))) / mm / 6.75)
    series = trial.truth["series"]
    trial.show(
        {
            "volume_linearity": 100 * float(np.abs(yields / yields.mean() - 1).max()),
            "concentration_linearity": 0,
            "shift_difference": 0,
            "water_linewidth": trial.width_hz("series", 0.5),
            "water_tenth_width": trial.width_hz("series", 0.1),
            "specific_snr": float(np.mean(snrs)),
            "selection_efficiency": trial.amount("cube", "inner", "PDMS")
            / trial.amount("unlocalised", "inner", "PDMS"),
            "water_suppression": trial.suppression_percent("suppressed"),
            "amplitude_sd": 100 * float(np.std(series["amplitudes"])),
            "phase_sd": float(np.std(series["phase_offsets_deg"], ddof=1)),
            "frequency_sd": 0,
            "frequency_drift": 2,
        }
    )
    scales, shifts_mm = (1.04, 0.97, 1.0), (1.5, -2.0, 0.5)
    trial = Trial("bovee", ["gradient-scale:1.04,0.97,1", "misplaced-voxel:1.5,-2,0.5"])
    trial.show(
        {"profile_width": 1.0}  # in the scanner's own millimetres, which the scale changes alike
        | {f"position_{axis}": shift for axis, shift in zip("xyz", shifts_mm, strict=True)}
        | {f"scale_{axis}": scale for axis, scale in zip("xyz", scales, strict=True)}
    )


def _three_scan() -> None:
    trial = Trial("three-scan")
    first, second, third = (np.abs(trial.parts(scan))[:, 0] for scan in ("fid", "unselected-3", "selected-3"))
    signal, suppression = second.sum() / first.sum(), first[0] / third[0]
    trial.show(
        {
            "signal_efficiency": signal,
            "suppression_efficiency": suppression,
            "overall_performance": signal * suppression,
        }
    )


def _displacement() -> None:
    trial = Trial("displacement")
    spectra = [np.abs(to_spectrum(fid, _FILL)).argmax() for fid in trial.parts("faces-1")]
    apart_hz = abs(spectra[0] - spectra[1]) / _FILL / trial.scanners["faces-1"].setup.sequence.dwell_s
    bandwidths_hz = zip("xyz", (3392, 1167, 1167), strict=True)  # as `mrsistream sequence press` prints them
    trial.show({f"displacement_{axis}": 30 * apart_hz / hz for axis, hz in bandwidths_hz})


def _daily() -> None:
    trial = Trial("daily", ["drift:hz_per_min=1"])
    trial.show(
        {
            "water_linewidth": trial.width_hz("spectrum", 0.5),
            "water_suppression": trial.suppression_percent("spectrum"),
            "frequency_offset": 0,
            "frequency_drift": 1,
            "ghosts": 0,
        }
    )


def _interpret_b() -> None:
    trial = Trial("interpret-b")
    whole = 100 * 8.0  # micromoles of creatine in the cube
    inner, outer = trial.amount("centred-4", "inner", "Cr"), trial.amount("centred-4", "outer", "Ace")
    trial.show(
        {
            "selection_efficiency_20mm": inner / whole,
            "selection_efficiency_25mm": trial.amount("centred-5", "inner", "Cr") / whole,
            "contamination_20mm": outer / (inner + outer),
            "off_centre_leak": trial.amount("off-centre", "inner", "Cr") / whole,
        }
    )


def recovery() -> None:
    print("| Protocol | Check | Unit | Truth | Measured | Error |\n" + "|---" * 6 + "|")
    for part in (_bovee, _three_scan, _displacement, _daily, _interpret_b):
        part()
