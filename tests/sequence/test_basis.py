import json

import numpy as np
import pytest
from typer.testing import CliRunner

from mrsistream.cli.main import app
from mrsistream.io.basis.files import read_basis
from mrsistream.model.errors import InputError
from mrsistream.physics.molecules.molecule import Molecule
from mrsistream.sequence import basis as module
from mrsistream.sequence.basis import simulate_basis
from mrsistream.sequence.spec import load_sequence
from tests.findings import said


def ideal(name="press", *overrides):
    return load_sequence(name, ["pulses=ideal", *overrides])


def test_singlets_in_closed_form():
    finished = []
    basis = simulate_basis(ideal(), ["water", "MM09"], linewidth_hz=3, progress=finished.append)
    time_s = np.arange(basis.points) * basis.dwell_s
    sigma_hz = 0.14 * basis.f0_mhz / 2.35482
    broad = 3 * np.exp(
        2j * np.pi * (4.65 - 0.91) * basis.f0_mhz * time_s - 2 * (np.pi * sigma_hz * time_s) ** 2
    )
    np.testing.assert_allclose(basis.fids, np.exp(-3 * np.pi * time_s) * [2 + 0 * time_s, broad], atol=1e-5)
    assert sorted(finished) == ["H2O", "MM09"]


def test_shaped_pulses_give_signal_per_nominal_voxel():
    small, large = (simulate_basis(load_sequence("press", [f"voxel_mm={mm}"]), ["Cr"]) for mm in (10, 30))
    assert small.fids[0, 0] == pytest.approx(large.fids[0, 0], rel=1e-3)
    assert 0.7 < small.fids[0, 0].real / 5 < 1.05


def test_a_line_far_from_the_usual_shifts_keeps_its_whole_slab():
    """Displacement moves each slab of PRESS, and takes nothing from a singlet's volume."""
    lines = [Molecule(name=str(ppm), groups=[{"shifts_ppm": [ppm]}]) for ppm in (2.7, -1, 11)]
    near, *far = simulate_basis(load_sequence("press", ["field_t=14.1", "points=64"]), lines).fids[:, 0]
    np.testing.assert_allclose(np.abs(far), abs(near), rtol=0.01)


def test_a_written_phase_cycle_is_averaged_and_one_that_cancels_is_warned_of():
    followed, forgotten = (
        simulate_basis(ideal("spin-echo", *keys), ["water"]) for keys in ([], ["receiver_phase_deg=[0]"])
    )
    assert (followed.fids[0, 0], said(followed)) == (pytest.approx(2), ())
    assert "no signal" in said(forgotten)[0]


def test_agrees_with_the_basis_that_spant_simulated(data):
    theirs = read_basis(data / "lcmodel_test/3t.basis")
    sequence = ideal("press", f"f0_mhz={theirs.f0_mhz}", "points=1024", "te_ms=30")
    names = ["Ala", "Asp", "Cr", "Lac", "Ins", "Glu", "Gln", "Tau"]
    # spant halves the first point, and gives each molecule a width of its own.
    decays = np.exp(-np.pi * np.outer(np.arange(0, 4, 0.1), np.arange(1, 1024) * theirs.dwell_s))
    for name, fid in zip(names, simulate_basis(sequence, names, linewidth_hz=0).fids, strict=True):
        ours, other = fid[1:] * decays, theirs.fids[theirs.names.index(name), 1:]
        match = (ours @ other.conj()).real / np.linalg.norm(ours, axis=1) / np.linalg.norm(other)
        assert match.max() > 0.998, name


def test_the_cache_serves_only_the_same_content(tmp_path, monkeypatch):
    monkeypatch.setenv("MRSISTREAM_CACHE", str(tmp_path))
    calls, engine = [], module.simulate_fid
    monkeypatch.setattr(module, "simulate_fid", lambda *a, **k: calls.append(1) or engine(*a, **k))
    first = simulate_basis(ideal(), ["Lac"])
    assert np.array_equal(simulate_basis(ideal(), ["lactate"]).fids, first.fids)
    simulate_basis(ideal(), ["Lac"], linewidth_hz=5)
    assert len(calls) == 1
    simulate_basis(ideal("press", "te_ms=31"), ["Lac"])
    simulate_basis(ideal(), ["Lac"], tolerance=1e-4)
    simulate_basis(ideal(), ["Lac"], cache=False)
    monkeypatch.setattr(module, "ENGINE_VERSION", -1)
    simulate_basis(ideal(), ["Lac"])
    assert len(calls) == 5
    simulate_basis(ideal(), [Molecule(name="Lac", groups=[{"shifts_ppm": [1.3]}])])
    for positions in (40, 41):
        simulate_basis(load_sequence("press"), ["water"], positions=positions)
    assert len(calls) == 8


def test_folded_lines_are_warned_of():
    (warning,) = said(simulate_basis(ideal("press", "bandwidth_hz=700", "points=256"), ["Cr", "Lac"]))
    assert "lines of Lac lie outside" in warning


@pytest.mark.parametrize(
    "options", [{"linewidth_hz": np.nan}, {"positions": 10**6}, {"jobs": 0}, {"molecules": ["Ins", "mI"]}]
)
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options)).removesuffix("_hz")):
        simulate_basis(ideal(), **options)


def test_the_command_edits_gaba_and_cancels_creatine(tmp_path):
    (tmp_path / "Own.toml").write_text("[[groups]]\nshifts_ppm = [3.5]")
    molecules = f"gaba, Cr,{tmp_path / 'Own.toml'}"
    options = ["--set", "pulses=ideal", "--molecules", molecules, "-o", str(tmp_path / "m.basis"), "--json"]
    done = CliRunner().invoke(app, ["basis", "mega-press", *options], catch_exceptions=False)
    result = json.loads(done.stdout)
    assert result["conditions"] == ["ON-OFF", "OFF", "ON"]
    difference, off, on = map(read_basis, result["outputs"])
    assert difference.names == ("GABA", "Cr", "Own")
    np.testing.assert_allclose(difference.fids, on.fids - off.fids, atol=1e-4)
    assert abs(difference.fids[1:]).max() < 1e-6
    ppm = 4.65 - np.fft.fftfreq(off.points, off.dwell_s) / off.f0_mhz
    area = np.fft.fft(difference.fids[0]).real[abs(ppm - 3.01) < 0.2].sum() / off.points * 2
    assert area == pytest.approx(2, rel=0.2)  # the outer half of two protons' triplet, turned over
