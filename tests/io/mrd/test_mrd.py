import h5py
import ismrmrd
import numpy as np
import pytest

from mrsistream.io.mrd import convert as mrd_convert
from mrsistream.io.mrd.readout import HEAD
from mrsistream.io.mrd.rules import MrdRules
from mrsistream.io.open_scan import open_scan
from mrsistream.io.read import read_scan
from mrsistream.io.vendors.via_spec2nii import quietly
from mrsistream.model.errors import InputError
from tests.io.mrd.mrd_samples import XML, fid, readout, scan_readouts, write_file

NOISE, PHASECORR = ismrmrd.ACQ_IS_NOISE_MEASUREMENT, ismrmrd.ACQ_IS_PHASECORR_DATA


@pytest.fixture
def read(tmp_path):
    def run(readouts, rules="", xml=XML):
        (tmp_path / "scan.h5").unlink(missing_ok=True)
        (tmp_path / "scan.rules.toml").write_text(rules)
        return open_scan(write_file(tmp_path / "scan.h5", readouts, xml))

    return run


def kinds(scan):
    return "".join(transient.kind[0] for transient in scan.transients)


def with_elements(text):
    return XML.replace("</ismrmrdHeader>", f"{text}</ismrmrdHeader>")


def test_readout_header_is_laid_out_as_the_package_has_it():
    assert ismrmrd.hdf5.acquisition_header_dtype == HEAD


def test_a_scan_with_no_identifiers(read):
    limits = "<encodingLimits><set><minimum>0</minimum><maximum>3</maximum></set></encodingLimits>"
    scan = read(scan_readouts(), xml=with_elements(f"<encoding>{limits}</encoding>"))
    header = scan.header
    assert (header.f0_mhz, header.dwell_s, header.points, header.coils) == (123.25, 5e-4, 256, 2)
    assert (header.te_ms, header.tr_ms, header.expected_transients) == (30, 2000, 4)
    assert (kinds(scan), scan.warnings) == ("nrssss", ())
    assert [one.time_s for one in scan.of_kind("signal")] == [0, 2, 4, 6]
    np.testing.assert_array_equal(scan.transients[-1].samples, fid(seed=3))
    assert header.protocol == "../../präss" and "Secret" not in repr(scan)


def test_real_twix_repacked_comes_out_as_the_twix_does(read, data):
    from mapvbvd import mapVBVD

    path = data / "siemens_7t_cord_twix" / "spinal_cord_sLASER_longTE_noWS.dat"
    expected, readouts = read_scan(path), []
    with quietly():
        twix = mapVBVD(str(path), quiet=True)
        for name, flags in (("noise", [NOISE]), ("phasecor", [PHASECORR]), ("image", [])):
            part = twix[name]
            part.flagRemoveOS = False
            for n, samples in enumerate(part.unsorted().T):
                fields = {"center_sample": int(part.centerCol[n]), "sample_time_us": 100.0}
                one = readout(samples, *flags, acquisition_time_stamp=int(part.timestamp[n]), **fields)
                one.data[:] = samples  # untouched, as siemens_to_ismrmrd copies them
                readouts.append(one)
    scan = read(readouts, xml=XML.replace("123250000", "297205966").replace("2.89", "6.98"))
    assert kinds(scan) == kinds(expected) == "nss"
    assert (scan.header.f0_mhz, scan.header.dwell_s) == (expected.header.f0_mhz, expected.header.dwell_s)
    for ours, theirs in zip(scan.transients, expected.transients, strict=True):
        np.testing.assert_array_equal(ours.samples, theirs.samples)
        assert ours.time_s == pytest.approx(theirs.time_s)


def test_conjugation(read):
    np.testing.assert_array_equal(
        read([readout(fid())], "conjugate = false").transients[0].samples, fid().conj()
    )
    other = XML.replace("SIEMENS", "Other")
    assert "conjugate=false" in read([readout(fid())], xml=other).warnings[0]
    assert not read([readout(fid())], "conjugate = true", other).warnings


@pytest.mark.parametrize(
    ("fields", "rules", "kept"),
    [
        ({"center_sample": 7, "discard_pre": 3, "discard_post": 6}, "", slice(7, 250)),
        ({"discard_pre": 9}, "", slice(9, 256)),
        ({"center_sample": 128}, "", slice(0, 256)),
        ({"center_sample": 7}, "echo_sample = 2", slice(2, 256)),
    ],
)
def test_points_before_the_echo(read, fields, rules, kept):
    scan = read([readout(fid(), **fields)], rules)
    np.testing.assert_array_equal(scan.transients[0].samples, fid()[:, kept])
    assert bool(scan.warnings) == (fields.get("center_sample") == 128)


def test_a_whole_echo_is_cut_at_its_top(read):
    echo = np.hstack([fid()[:, :0:-1].conj(), fid()])
    np.testing.assert_array_equal(read([readout(echo, center_sample=255)]).transients[0].samples, fid())


def test_noise_of_another_dwell_matches_noise_at_the_scans_dwell(read):
    fast = fid(amplitude=0, points=25_000)
    slow = fast.reshape(2, -1, 25).mean(axis=2)  # the same noise through a 25 times narrower filter
    scan = read([readout(fast, NOISE, sample_time_us=20.0), readout(fast[:1], NOISE), readout(fid())])
    assert kinds(scan) == "ns" and scan.header.dwell_s == 5e-4 and len(scan.warnings) == 2
    assert scan.transients[0].samples.std() == pytest.approx(slow.std(), rel=0.05)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("auto", "sss"), ("none", "sss"), ("phase-correction", "rsss"), ("first:2", "rrs"), ("set:2", "ssr"),
     ("flag:57", "srs")],
)  # fmt: skip
def test_reference_rules(read, rule, expected):
    signals = [readout(fid(), *[ismrmrd.ACQ_USER1] * (n == 1), idx={"set": n}) for n in range(3)]
    navigator = readout(fid(points=32), ismrmrd.ACQ_IS_NAVIGATION_DATA)
    assert kinds(read([readout(fid(), PHASECORR), navigator, *signals], f'reference = "{rule}"')) == expected


def test_conditions(read):
    readouts = [readout(fid(), idx={"contrast": n % 2, "average": n // 2}) for n in range(4)]
    for rules, expected in {
        'edit = "contrast"\nconditions = ["OFF", "ON"]': ["OFF", "ON"],
        'edit = "alternate"\nrepeats = ["average", "contrast"]': ["EDIT 0", "EDIT 1"],
    }.items():
        scan = read(readouts, rules)
        assert [one.condition for one in scan.transients] == expected * 2
        assert not scan.warnings and not any(one.settings for one in scan.transients)


def looped(lists="", **counts):
    limits = "".join(f"<{name}><maximum>{count - 1}</maximum></{name}>" for name, count in counts.items())
    xml = with_elements(f"<encoding><encodingLimits>{limits}</encodingLimits></encoding>")
    return xml.replace("<TE>30</TE>", f"<TE>30</TE>{lists}")


@pytest.mark.parametrize("limits", [{}, {"contrast": 2}])
def test_contrast_indexes_the_lists_of_the_header(read, limits):
    xml = looped(
        "<TE>144</TE><TE>0</TE><flipAngle_deg>90</flipAngle_deg><flipAngle_deg>45</flipAngle_deg>", **limits
    )
    water = readout(fid(4.65, 500), PHASECORR, idx={"contrast": 1})
    scan = read([water, *(readout(fid(), idx={"contrast": n}) for n in (0, 1))], xml=xml)
    short = {"DIM_INDIRECT_0": 0, "EchoTime": 0.03, "ExcitationFlipAngle": 90}
    long = {"DIM_INDIRECT_0": 1, "EchoTime": 0.144, "ExcitationFlipAngle": 45}
    assert [(one.condition, one.settings) for one in scan.transients] == [
        (None, one) for one in (long, short, long)
    ]


def test_a_list_along_repeats_is_doubted_until_a_rule_frees_its_counter(read):
    xml = looped("<TI>100</TI><TI>900</TI>", contrast=1, repetition=2)
    readouts = [readout(fid(), idx={"repetition": n}) for n in range(2)]
    assert [(one.code, one.state) for one in read(readouts, xml=xml).findings] == [("unlike-rows", "watch")]
    scan = read(readouts, 'repeats = ["average"]', xml)
    assert [one.settings["InversionTime"] for one in scan.transients] == [0.1, 0.9]
    assert scan.header.expected_transients == 2


def test_unused_entries_of_a_list_are_no_settings(read):
    scan = read(scan_readouts(), xml=looped("<TI>100</TI><TI>900</TI>", contrast=1, set=4))
    assert not scan.warnings and not any(one.settings for one in scan.transients)


def test_a_counter_that_is_not_announced_still_keeps_readouts_apart(read):
    scan = read([readout(fid(), idx={"slice": n % 2}) for n in range(4)])
    assert [one.settings for one in scan.transients] == [{}, {"DIM_USER_0": 1}] * 2
    assert "slice" in scan.warnings[0]


@pytest.mark.parametrize(
    ("vendor", "centre", "top"), [("SIEMENS", 0, 12), ("SIEMENS", 5, 5), ("Other", 0, 0)]
)
def test_siemens_count_of_points_before_the_echo(read, vendor, centre, top):
    one = readout(fid(), center_sample=centre, user_int=(0, 0, 0, 0, 12, 0, 0, 0))
    scan = read([one], xml=XML.replace("SIEMENS", vendor))
    np.testing.assert_array_equal(scan.transients[0].samples, fid()[:, top:])


@pytest.mark.parametrize("made_up_us", [1e6 / 2080 / 130, 3.6])
def test_noise_is_not_scaled_by_the_dwell_time_that_siemens_to_ismrmrd_makes_up(read, made_up_us):
    noise = fid(amplitude=0, points=2080)
    scan = read([readout(noise, NOISE, sample_time_us=made_up_us), readout(fid())])
    np.testing.assert_array_equal(scan.transients[0].samples, noise)


def test_a_file_that_this_process_has_open(tmp_path):
    with h5py.File(path := write_file(tmp_path / "scan.h5", [readout(fid())])):
        assert kinds(read_scan(path)) == "s"


def test_time_runs_on_over_midnight(read):
    scan = read([readout(fid(), acquisition_time_stamp=tick) for tick in (34_559_600, 400)])
    assert [one.time_s for one in scan.transients] == [0, 2]


def test_voxel(read):
    sizes = {"SpecVoiReadoutFOV": 10, "SpecVoiPhaseFOV": 20, "SpecVoiThickness": 30}
    entry = "<userParameterDouble><name>{}</name><value>{}</value></userParameterDouble>"
    xml = with_elements(
        f"<userParameters>{''.join(entry.format(*i) for i in sizes.items())}</userParameters>"
    )
    axes = {"read_dir": (0, 1, 0), "phase_dir": (0, 0, 1), "slice_dir": (1, 0, 0)}
    scan = read([readout(fid(), position=(1, 2, 3), **axes)], xml=xml)
    assert scan.header.affine_mm[:3] == ((0, 0, -30, -1), (-10, 0, 0, -2), (0, 20, 0, 3))
    unplaced = read([readout(fid())], xml=xml)
    assert unplaced.header.voxel_mm == (10, 20, 30) and "no voxel position" in unplaced.warnings[0]
    view = "<fieldOfView_mm><x>500</x><y>500</y><z>20</z></fieldOfView_mm>"
    xml = with_elements(f"<encoding><reconSpace>{view}</reconSpace></encoding>")
    assert read([readout(fid())], xml=xml).header.voxel_mm is None


def test_other_nuclei(read):
    xml = XML.replace("123250000", "49890000")
    assert "unlikely for 1H" in read([readout(fid())], xml=xml).warnings[0]
    scan = read([readout(fid())], 'nucleus = "31P"', xml)
    assert (scan.header.nucleus, scan.header.receiver_ppm, scan.warnings) == ("31P", 0, ())


def test_references_past_the_holding_limit_are_passed_on(read, monkeypatch):
    monkeypatch.setattr(mrd_convert, "MAX_HELD_READOUTS", 2)
    assert kinds(read([readout(fid())] * 5, 'reference = "first:4"')) == "rrrrs"


@pytest.mark.parametrize(
    ("readouts", "xml", "cause"),
    [
        ([readout(fid(), idx={"kspace_encode_step_1": n}) for n in range(2)], XML, "MRSI"),
        ([readout(fid(), sample_time_us=0.0)], XML, "sample_time_us"),
        ([readout(fid(), discard_post=300)], XML, "0 samples are left"),
        ([readout(fid(), ismrmrd.ACQ_IS_DUMMYSCAN_DATA)], XML, "no readouts"),
        ([], XML, "no MRD header with raw readouts"),
        ([readout(fid())], XML.replace("123250000", "123.25"), "not in Hz"),
        ([readout(fid())], XML[:-9], "not XML"),
        ([readout(fid())], '<!DOCTYPE a [<!ENTITY b "c">]><ismrmrdHeader/>', "DOCTYPE"),
    ],
)
def test_refusals(read, readouts, xml, cause):
    with pytest.raises(InputError, match=rf"scan\.h5: .*{cause}"):
        read(readouts, xml=xml)


def test_any_group_name_and_damage(tmp_path):
    path = write_file(tmp_path / "scan.mrd", [readout(fid())], group="2024-01-01")
    assert kinds(read_scan(path)) == "s"
    with h5py.File(path, "r+") as file:
        record = file["2024-01-01/data"][0]
        record["head"]["number_of_samples"] = 300
        file["2024-01-01/data"][0] = record
    with pytest.raises(InputError, match="2 x 300 samples, but it has 512"):
        read_scan(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="truncated"):
        read_scan(path)


def test_rules_from_the_command_line():
    rules = MrdRules.from_settings(["reference=set:0", "conditions=OFF,ON", "voxel_mm=[20,20,15.5]"])
    assert (rules.reference, rules.conditions, rules.voxel_mm) == ("set:0", ("OFF", "ON"), (20, 20, 15.5))
    for setting, cause in {
        "conjugat=1": "conjugate?",
        "reference=sets:0": "set:0",
        "edit": "KEY=VALUE",
    }.items():
        with pytest.raises(InputError, match=f"^--mrd-rule.*{cause}"):
            MrdRules.from_settings([setting])
