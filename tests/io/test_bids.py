import json

import pytest

from mrsistream import Scan, Transient, open_scan
from mrsistream.io.bids import bids_references
from mrsistream.io.nifti.write import write_nifti
from tests.io.test_sample_checks import BRAIN, HEADER, WATER


def test_the_reference_of_svs_is_mrsref(tmp_path):
    for suffix, fid in (("svs", BRAIN), ("mrsref", WATER)):
        write_nifti(tmp_path / f"sub-01_voi-acc_{suffix}.nii.gz", Scan(HEADER, [Transient(fid)]))
    (reference,) = open_scan(tmp_path / "sub-01_voi-acc_svs.nii.gz").of_kind("reference")
    assert reference.samples[0] == pytest.approx(WATER, rel=1e-5)


@pytest.mark.parametrize(
    ("others", "named", "expected"),
    [
        (["acq-press_run-1_mrsref", "run-2_mrsref", "mrsref"], None, ["acq-press_run-1_mrsref"]),
        (
            ["acq-conc_mrsref", "acq-ecc_mrsref", "voi-pcc_mrsref"],
            None,
            ["acq-conc_mrsref", "acq-ecc_mrsref"],
        ),
        (["acq-steam_mrsref", "acq-steam_svs"], None, []),
        (["acq-press_run-1_mrsref", "run-2_mrsref"], "run-2_mrsref", ["run-2_mrsref"]),
    ],
)
def test_which_of_several(tmp_path, others, named, expected):
    paths = {name: tmp_path / f"sub-01_{name}.nii.gz" for name in ("acq-press_run-1_svs", *others)}
    for path in paths.values():
        path.touch()
    sidecar = json.dumps({"ReferenceSignal": f"bids::sub-01/mrs/sub-01_{named}.nii.gz"}) if named else "{"
    (tmp_path / "sub-01_acq-press_run-1_svs.json").write_text(sidecar)
    assert bids_references(paths["acq-press_run-1_svs"]) == [paths[name] for name in expected]
