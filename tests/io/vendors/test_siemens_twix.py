import numpy as np
import pytest

from mrsistream.io.read import read_scan
from tests.io.lines import line, stack
from tests.io.vendors.twix_files import twix

PAIRS = [0, 0, 1, 1], [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("sequence", "dropped"),
    [(r"%CustomerSeq%\eja_svs_press", 7), (r"%SiemensSeq%\svs_se", 7), (r"%CustomerSeq%\ours", 0)],
)
def test_on_vb_the_echo_top_is_in_the_first_free_parameter(tmp_path, sequence, dropped):
    scan = read_scan(twix(tmp_path / "a.dat", [line()] * 2, sequence, {"Set": [0, 1]}, free=7))
    assert np.allclose(stack(scan), line()[dropped:])


@pytest.mark.parametrize(
    ("sequence", "loops", "labels"),
    [
        ("svs_se", ("Set", "Ave"), [(None, {})] * 2),
        ("eja_svs_mpress", ("Set", "Eco"), [("EDIT 0", {}), ("EDIT 1", {})]),
        ("jn_svs_special", ("Set", "Ida"), [(None, {"DIM_ISIS": step}) for step in (0, 1)]),
        ("jn_svs_special", ("Ave", "Set"), [(None, {"DIM_ISIS": step}) for step in (0, 1)]),
        ("ours", ("Set", "Lin"), [(None, {"DIM_USER_0": step}) for step in (0, 1)]),
    ],
)
def test_what_a_loop_counts(tmp_path, sequence, loops, labels):
    fids = [size * line() for size in (1, 2, 3, 4)]
    scan = read_scan(twix(tmp_path / "a.dat", fids, sequence, dict(zip(loops, PAIRS, strict=True))))
    assert [(one.condition, one.settings) for one in scan.transients] == labels * 2
    assert np.allclose(stack(scan)[:, 0], fids)


def test_hermes_has_its_conditions_and_pulses(tmp_path):
    protocol = {f"sWipMemBlock.adFree[{at}]": ppm for at, ppm in {8: 1.9, 9: 4.56, 10: 0.1, 11: 7.5}.items()}
    protocol["sWipMemBlock.alFree[7]"] = 1
    scan = read_scan(
        twix(tmp_path / "a.dat", [line()] * 8, "mgs_svs_ed", {"Set": range(8)}, protocol=protocol)
    )
    offsets = [scan.header.extra["EditPulse"][one.condition]["PulseOffset"] for one in scan.transients]
    assert offsets == [1.9, 7.5, 4.56, [1.9, 4.56]] * 2
