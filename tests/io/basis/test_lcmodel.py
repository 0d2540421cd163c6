import numpy as np
import pytest

from mrsistream import fit_scan
from mrsistream.io.basis.lcmodel import parse_lcmodel
from mrsistream.io.namelists import entries_of
from mrsistream.io.read import read_scan

HEAD = " $SEQPAR HZPPPM = 123. $END\n $BASIS1 BADELT = 0.0005, NDATAB = 32 $END\n"


def basis(*namelists):
    """Each spectrum is flat, so its FID starts at 1."""
    return parse_lcmodel(HEAD + "".join(f" $BASIS {one}\n $END\n" + " 1. 0.\n" * 32 for one in namelists))


def test_a_namelist_keeps_what_the_last_one_set():
    found = basis("METABO='A', CONC=4., TRAMP=2.", "METABO='B'", "METABO='C', CONC=1.")
    assert found.fids[:, 0] == pytest.approx([0.5, 0.5, 2])


def test_comments_and_values_on_the_next_line(tmp_path):
    found = basis("METABO =\n 'A!', ! Jo's, in mmol/l: $END\n CONC =\n 4.! CONC = 9.\n ID =\n TRAMP = 2.")
    assert (found.names, found.fids[0, 0]) == (("A!",), 0.5)
    assert entries_of("A =\n B = 1, C =\n $END") == {"B": "1"}
    text = (
        " $SEQPAR HZPPPM=\n123.\n DELTAT=.001\n! DELTAT=.002 s/point\n $END\n $NMID $END\n" + " 1. 0.\n" * 32
    )
    (tmp_path / "a.raw").write_text(text)
    scan = read_scan(tmp_path / "a.raw")
    assert (scan.header.f0_mhz, scan.header.dwell_s) == (123, 0.001) and np.all(scan.samples == 1)


def test_a_name_that_comes_again_gets_a_number():
    found = basis(*(f"METABO='{name}'" for name in ("Gly", "Gly", "Gly_2", "Gly")))
    assert (found.names, len(found.findings)) == (("Gly", "Gly_3", "Gly_2", "Gly_4"), 2)


def test_the_shared_basis_with_a_name_twice(cases):
    folder = cases / "basis_name_twice"
    summary = fit_scan(folder / "scan.nii.gz", basis=folder / "twice.basis").summary()
    naa, creatine = (summary["metabolites"][name]["amplitude"] for name in ("tNAA", "tCr"))
    assert naa / creatine == pytest.approx(1.5, rel=0.03)
    assert any("Gly_2" in warning for warning in summary["warnings"])
