from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mrsistream.fit.basis import adapt_basis, basis_for
from mrsistream.fit.quest import Model
from mrsistream.model.basis import Basis
from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader
from tests.findings import said

HEADER = ScanHeader(f0_mhz=123.2, dwell_s=1 / 1200, points=512, te_ms=30)


def line(ppm, header, receiver_ppm=4.65):
    time = np.arange(header.points) * header.dwell_s
    return np.exp((2j * np.pi * (receiver_ppm - ppm) * header.f0_mhz - 6) * time)


def given(names, f0_mhz=123.2):
    header = ScanHeader(f0_mhz=f0_mhz, dwell_s=5e-4, points=2048)
    return Basis(
        names, np.array([line(1.3 + at / 2, header, 3.0) for at in range(len(names))]), f0_mhz, 5e-4, 3.0
    )


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"sequence": "*svs_se"}, "press"),
        ({"sequence": "svs_st", "tm_ms": 32, "te_ms": 6}, "steam"),
        ({"sequence": "PROBE-P"}, "press"),
        ({"sequence": "eja_svs_slaser"}, "semi-laser"),
        ({"protocol": "suppression test STEAM", "tm_ms": 10}, "steam"),
        ({"sequence": "eja_svs_mpress", "te_ms": 68}, "mega-press"),
    ],
)
def test_the_sequence_is_told_from_the_vendors_name(fields, expected):
    basis, assumptions = basis_for(HEADER.model_copy(update=fields), molecules=["Ace"])
    assert basis.sequence == expected
    assert expected in assumptions[0]
    assert basis.condition == ("OFF" if expected == "mega-press" else None)
    assert not said(basis)


def test_a_guess_is_a_warning():
    assert "press is assumed" in said(basis_for(HEADER, molecules=["Ace"])[0])[0]


@pytest.mark.parametrize(
    ("fields", "cause"), [({"te_ms": None}, "no echo time"), ({"nucleus": "31P"}, "31P")]
)
def test_what_cannot_be_known_is_refused(fields, cause):
    with pytest.raises(InputError, match=cause):
        basis_for(HEADER.model_copy(update=fields))


def test_a_given_set_is_resampled_and_renamed():
    basis = adapt_basis(given(("Ins", "Scyllo", "Mine", "Mac", "Lip")), HEADER)
    assert basis.names == ("mIns", "sIns", "Mine", "Mac", "Lip")
    np.testing.assert_allclose(basis.fids, [line(1.3 + at / 2, HEADER) for at in range(5)], atol=1e-4)
    assert Model(basis, HEADER).names == basis.names  # its own macromolecules and lipids replace ours


def test_another_field_or_echo_time_is_named():
    near = adapt_basis(replace(given(("Lac",), 127.7), te_ms=144), HEADER)
    assert "127.7 MHz" in said(near)[0]
    assert "TE 144" in said(near)[1]
    np.testing.assert_allclose(np.angle(near.fids[0] / line(1.3, HEADER)), 0, atol=1e-3)
    with pytest.raises(InputError, match=r"297\.0 MHz"):
        adapt_basis(given(("Lac",), 297), HEADER)


def test_a_users_pulses_are_not_replaced_in_silence(tmp_path):
    own = tmp_path / "own.toml"
    own.write_bytes((Path(__file__).parents[2] / "sequences/press.toml").read_bytes())
    basis, _ = basis_for(HEADER.model_copy(update={"te_ms": 5}), molecules=["Ace"], sequence=str(own))
    assert "ideal ones are used" in said(basis)[0]
