"""Sequences built from their few nominal keys, against FIDs that another simulator computed."""

import json
from dataclasses import replace

import numpy as np
import pytest

from mrsistream.physics.density import simulate_fid
from mrsistream.physics.grid import Grid
from mrsistream.physics.pulses.pulse import design_pulse
from mrsistream.physics.spins import SpinSystem
from mrsistream.sequence import steps
from mrsistream.sequence.build import build_experiment
from mrsistream.sequence.spec import SequenceSpec

SHAPED = [
    "press_te144_3T_Lac_narrow",
    "press_te30_3T_Glu",
    "slaser_te144_3T_Lac",
    "slaser_te30_7T_singlet",
    "steam_te20_tm10_3T_singlet",
    "steam_te20_tm10_7T_Glu",
]


def pulse_table(event):
    if event["type"] == "ideal_pulse":
        return {"shape": "hard", "duration_ms": 0.1}
    keys = {key: value for key, value in event["shape"].items() if key not in ("kind", "flip_deg")}
    return {"shape": event["shape"]["kind"], "duration_ms": 1000 * event["duration_s"], **keys}


def sequence_of(case):
    pulses, kind = case["name"].replace("slaser", "semi-laser").split("_")[:2]
    first, second, *_ = (pulse_table(event) for event in case["events"] if event["type"].endswith("pulse"))
    nominal = case["nominal"]
    keys = {f"{key}_ms": 1000 * nominal[f"{key}_s"] for key in ("te", "te1", "tm") if f"{key}_s" in nominal}
    spacings_ms = 1000 * np.array(nominal["pulse_spacings_s"])
    if "laser" in kind and np.ptp(spacings_ms[1:-1]) > 1e-9:  # even spacing is left to the builder
        keys["spacings_ms"] = list(spacings_ms)
    if kind != "steam":
        keys["refocus"] = second
    keys |= {key: case["acquisition"][key] for key in ("points", "dwell_s", "receiver_ppm")}
    keys |= {"f0_mhz": case["f0_mhz"], "carrier_ppm": case["rf_carrier_ppm"], "crusher_ms": 0.2}
    return SequenceSpec.parse({"kind": kind, "pulses": pulses, "excite": first, **keys}, case["name"])


def error(path):
    case = json.loads(path.read_text())
    shot = build_experiment(sequence_of(case))
    acquisition = replace(shot.acquisition, linewidth_hz=case["acquisition"]["lorentzian_fwhm_hz"])
    systems = [
        SpinSystem(tuple(part["shifts_ppm"]), tuple(map(tuple, part["j_hz"])), part["multiplicity"])
        for part in case["spin_system"]["subsystems"]
    ]
    grid = case["spatial"] and Grid(tuple(np.array(case["spatial"]["positions_mm"][axis]) for axis in "xyz"))
    fid = simulate_fid(replace(shot, acquisition=acquisition), systems, grid)
    reference = np.load(path.with_suffix(".npy"))
    return np.abs(fid - reference).max() / np.abs(reference).max()


def test_every_ideal_case(simulation):
    errors = {path.stem: error(path) for path in (simulation / "cases").glob("ideal_*.json")}
    assert len(errors) >= 12
    assert max(errors.values()) < 1e-6, errors


@pytest.mark.parametrize("name", SHAPED)
def test_shaped_cases(simulation, monkeypatch, name):
    def nominal(spec, *arguments, **options):
        """The references take a pulse's bandwidth and centre from its formula, where we measure them."""
        pulse = design_pulse(spec, *arguments, **options)
        bandwidth_hz = spec.time_bandwidth / pulse.duration_s
        return replace(pulse, bandwidth_hz=bandwidth_hz, isodelay_s=pulse.duration_s / 2)

    monkeypatch.setattr(steps, "design_pulse", nominal)
    assert error(simulation / "cases" / f"shaped_{name}.json") < 2e-3
