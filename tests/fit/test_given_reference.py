import json

import numpy as np
import pytest
from typer.testing import CliRunner

from mrsistream.cli.main import app
from mrsistream.io.nifti.write import write_nifti
from mrsistream.model.scan import Scan, ScanHeader, Transient

TIME_S = np.arange(512) * 1e-3


def write(path, lines, te_ms=30, size_mm=20, x_mm=0):
    affine = np.diag([size_mm, size_mm, size_mm, 1.0])
    affine[0, 3] = x_mm
    header = ScanHeader(f0_mhz=123.2, dwell_s=1e-3, points=512, te_ms=te_ms, affine_mm=affine.tolist())
    fid = sum(size * np.exp((2j * np.pi * (4.65 - ppm) * 123.2 - 15) * TIME_S) for ppm, size in lines)
    noise = np.random.default_rng(0).normal(0, 0.1, (512, 2)) @ [1, 1j]
    write_nifti(path, Scan(header, (Transient(fid + noise),)))
    return str(path)


def fit(tmp_path, *flags, **reference):
    """Of 8 mM creatine that does not relax, in 40 M water with a T2 of 80 ms."""
    scan = write(tmp_path / "a.nii", [(2.008, 36), (3.027, 24), (3.913, 16)])
    water = write(
        tmp_path / "b.nii", [(4.65, 80_000 * np.exp(-reference.get("te_ms", 30) / 80))], **reference
    )
    arguments = ["fit", scan, "--ref", water, "--molecules", "NAA,Cr", "--phantom", "--water-mm", "40000"]
    found = json.loads(CliRunner().invoke(app, [*arguments, "--json", *flags], catch_exceptions=False).stdout)
    return found["metabolites"]["tCr"]["concentration_mm"], " ".join(found["warnings"])


def test_water_relaxes_by_its_own_echo_time(tmp_path):
    assert fit(tmp_path, "--water-t2", "80", te_ms=144)[0] == pytest.approx(8, rel=0.06)
    _, warnings = fit(tmp_path, te_ms=144, x_mm=30)
    assert "TE 144 ms and the scan 30 ms" in warnings and "30 mm from the scan" in warnings


def test_a_reference_of_another_volume_gives_no_concentrations(tmp_path):
    mm, warnings = fit(tmp_path, size_mm=10)
    assert mm is None and "of 1 mL and the scan of 8 mL" in warnings
