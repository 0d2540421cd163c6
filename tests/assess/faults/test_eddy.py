import numpy as np
import pytest

from mrsistream import Options
from tests.assess.faults.scans import TIME_S, check, reference, shots, singlets

EDDY = np.exp(2j * np.pi * 40 * 0.045 * -np.expm1(-TIME_S / 0.045))


@pytest.mark.parametrize("eddy", [EDDY, EDDY.conj()])
def test_without_a_reference_the_loss_of_height_is_told(eddy):
    said = check(shots(singlets(4) * eddy, 4))
    assert said.shows("eddy")
    naa = np.exp(-4 * np.pi * TIME_S) * np.linspace(1, 0, TIME_S.size)
    loss = 1 - np.abs(np.fft.fft(naa * eddy, 16384)).max() / naa.sum()
    told = next(word for word in said.findings[0].message.split() if "%" in word)
    assert float(told[:-1]) / 100 == pytest.approx(loss, abs=0.06)


def test_what_the_reference_corrects_is_no_fault_unless_the_correction_is_turned_off():
    scan = [reference(times=EDDY), *shots(singlets(4) * EDDY, 4)]
    assert check(scan).nothing
    assert check(scan, Options(eddy="none")).end == {"eddy": "watch"}


def test_a_reference_from_before_they_began_does_not_correct_them():
    scan = shots(lambda index: singlets(4) * (EDDY if index >= 8 else 1), 16)
    assert check([reference(), *scan]).shows("eddy", 8)


def test_a_poor_shim_is_no_eddy_current():
    assert check(shots(singlets(4) * np.sinc(15 * TIME_S), 4)).nothing
