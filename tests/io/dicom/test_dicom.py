"""DICOM that spec2nii fails on, built with pydicom, and the choice of a series."""

import re
import shutil
import struct

import numpy as np
import pydicom
import pytest
from pydicom.dataset import Dataset, FileMetaDataset

from mrsistream.io.dicom.fields import PHILIPS_CLASS, SIEMENS_CLASS, STANDARD_CLASS
from mrsistream.io.dicom.frames import scan_from_datasets
from mrsistream.io.nifti.header import keeping_identifiers
from mrsistream.io.nifti.write import write_nifti
from mrsistream.io.options import ReadOptions
from mrsistream.io.read import read_scan
from mrsistream.io.vendors.via_spec2nii import quietly, scan_from_parts
from mrsistream.model.errors import InputError
from mrsistream.model.scan import reference_header

F0_MHZ, POINTS = 127.8, 256
TIME_S = np.arange(POINTS) / 2000
# DICOM's sense: a line below the transmitter's frequency turns clockwise.
NAA = np.exp(2j * np.pi * (2.01 - 4.65) * F0_MHZ * TIME_S - 20 * TIME_S)
WATER = 500 * np.exp(-20 * TIME_S) + 0j
XA = "siemens_xa60_7t_dicom_series"


def item(private=(), **fields):
    dataset = Dataset()
    dataset.update(fields)
    for tag, vr, value in private:
        dataset.add_new(tag, vr, value)
    return dataset


def slab(direction, thickness_mm):
    return item(SlabOrientation=direction, SlabThickness=thickness_mm, MidSlabPosition=[5.0, -7.0, 9.0])


def plane(height_mm):
    return item(
        MREchoSequence=[item(EffectiveEchoTime=35.0)],
        PlanePositionSequence=[item(ImagePositionPatient=[5, -7, height_mm])],
        PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        PixelMeasuresSequence=[item(PixelSpacing=[12, 10], SliceThickness=15)],
    )


def save(path, dataset, syntax=pydicom.uid.ExplicitVRLittleEndian):
    dataset.update(
        {"Manufacturer": "Philips Medical Systems", "PatientName": "Doe^Jo", "SOPInstanceUID": "1.2"}
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(path, enforce_file_format=True)
    return path


def enhanced(frames, private=(), **changes):
    timing = item(RepetitionTime=2000, FlipAngle=90)
    fields = {
        "SOPClassUID": STANDARD_CLASS,
        "SpectroscopyData": np.array(frames, "<c8").tobytes(),
        "NumberOfFrames": len(frames),
        **dict.fromkeys(("Rows", "Columns"), 1),
        **dict.fromkeys(("DataPointColumns", "SpectroscopyAcquisitionDataColumns"), POINTS),
        "TransmitterFrequency": F0_MHZ,
        "ResonantNucleus": "1H",
        "SpectralWidth": 2000.0,
        "VolumeLocalizationSequence": [
            slab([0.6, 0.8, 0], 20),
            slab([-0.8, 0.6, 0], 25),
            slab([0, 0, 1], 30),
        ],
        "SharedFunctionalGroupsSequence": [item(MRTimingAndRelatedParametersSequence=[timing])],
        "PerFrameFunctionalGroupsSequence": [plane(9) for _ in frames],
    }
    return item(private, **fields | changes)


def assert_alike(ours, theirs):
    for one, other in zip(*(sorted(s.transients, key=lambda t: t.kind) for s in (ours, theirs)), strict=True):
        assert (one.kind, one.cell) == (other.kind, other.cell)
        np.testing.assert_array_equal(one.samples, other.samples)
    np.testing.assert_allclose(ours.header.affine_mm, theirs.header.affine_mm, atol=1e-3)
    for field in ("f0_mhz", "dwell_s", "te_ms", "tr_ms", "nucleus"):
        assert getattr(ours.header, field) == pytest.approx(getattr(theirs.header, field))


@pytest.mark.filterwarnings("ignore")
def test_enhanced_philips_agrees_with_spec2nii_where_that_works(tmp_path):
    from spec2nii.Philips.philips_dcm import multi_file_dicom

    texts = ("ManufacturerModelName", "SoftwareVersions", "PulseSequenceName", "PatientPosition")
    texts += ("PatientBirthDate", "PatientSex", "AcquisitionContrast")
    dataset = enhanced([NAA, WATER], WaterReferencedPhaseCorrection="YES", **dict.fromkeys(texts, ""))
    path = save(tmp_path / "XX_1", dataset)
    with quietly():
        peer = scan_from_parts(*multi_file_dicom([path], "scan", None, False))
    assert_alike(read_scan(path), peer)


def test_one_slab_and_an_unmarked_second_frame(tmp_path):
    scan = read_scan(
        save(tmp_path / "a", enhanced([NAA, WATER], VolumeLocalizationSequence=[slab([0, 0, 1], 15)]))
    )
    assert [one.kind for one in scan.transients] == ["signal", "reference"]
    expected = np.exp(2j * np.pi * (4.65 - 2.01) * F0_MHZ * TIME_S - 20 * TIME_S)
    np.testing.assert_allclose(scan.transients[0].samples[0], expected, atol=1e-6)
    np.testing.assert_allclose(scan.header.affine_mm[:3], [[-10, 0, 0, -5], [0, -12, 0, 7], [0, 0, 15, 9]])
    assert not read_scan(save(tmp_path / "a", enhanced([NAA, NAA]))).of_kind("reference")


def test_marked_frames_of_an_edited_scan(tmp_path):
    marks = [
        item([(0x20051304, "SS", mix), (0x20051598, "CS", on)]) for mix, on in ((1, "0"), (0, "1"), (0, "0"))
    ]
    dataset = enhanced([WATER, NAA, NAA], [(0x2005140F, "SQ", marks), (0x20051597, "CS", "Y")])
    found = [(one.kind, one.condition) for one in read_scan(save(tmp_path / "a", dataset)).transients]
    assert found == [("reference", None), ("signal", "ON"), ("signal", "OFF")]


def test_a_stored_spectrum_runs_from_high_frequencies_to_low(tmp_path):
    spectrum = np.fft.fftshift(np.fft.fft(NAA))[::-1]
    scan = read_scan(save(tmp_path / "a", enhanced([spectrum], SignalDomainColumns="FREQUENCY")))
    np.testing.assert_allclose(scan.transients[0].samples[0], NAA.conj(), atol=1e-5)


@pytest.mark.parametrize("syntax", [pydicom.uid.ExplicitVRLittleEndian, pydicom.uid.ImplicitVRLittleEndian])
def test_classic_philips(tmp_path, syntax):
    box = item([(0x20051054 + n, "FL", value) for n, value in enumerate((0, 0, 0, 20, 25, 30, 1, 2, 3))])
    for number, fid in enumerate((NAA, 2 * NAA), start=1):
        private = [
            *((0x20011083, "DS", F0_MHZ), (0x20011087, "SH", "1H"), (0x20051310, "FL", 35)),
            *(
                (0x20051315, "UL", POINTS),
                (0x20051357, "FL", 2000),
                (0x20051270, "OF", fid.astype("<c8").tobytes()),
            ),
            (0x20051085, "SQ", [box]),
            (
                0x2005140F,
                "SQ",
                [item(SpectroscopyAcquisitionPhaseRows=1, SpectroscopyAcquisitionPhaseColumns=1)],
            ),
        ]
        dataset = item(private, SOPClassUID=PHILIPS_CLASS, InstanceNumber=number, Rows=1, Columns=POINTS)
        for sequence in (dataset[0x20051085], dataset[0x2005140F]):
            sequence.is_undefined_length = True
        save(tmp_path / f"XX_{9 - number}", dataset, syntax)
    scan = read_scan(tmp_path)
    assert (scan.header.te_ms, scan.header.dwell_s, scan.header.grid) == (35, 5e-4, None)
    np.testing.assert_allclose(
        [one.samples[0] for one in scan.transients], [NAA.conj(), 2 * NAA.conj()], 1e-6
    )
    np.testing.assert_allclose(scan.header.affine_mm[:3], [[30, 0, 0, -3], [0, 20, 0, -1], [0, 0, 25, 2]])


def test_frames_of_a_grid_are_slices_or_repeats_by_their_place(tmp_path):
    heights_mm = (29, 9, 29, 9)
    frames = [[[complex(x, y) + z + 0 * NAA for x in range(3)] for y in range(2)] for z in heights_mm]
    dataset = enhanced(frames, Rows=2, Columns=3, PerFrameFunctionalGroupsSequence=[*map(plane, heights_mm)])
    scan = read_scan(save(tmp_path / "a", dataset))
    assert scan.header.grid == (3, 2, 2) and len(scan.transients) == 24
    for one in scan.transients:
        x, y, z = one.cell
        assert one.samples[0, 0] == complex(x, -y) + 9 + 20 * z
        np.testing.assert_allclose(
            np.dot(scan.header.affine_mm, (x, y, z, 1)), (-5 - 10 * x, 7 - 12 * y, 9 + 20 * z, 1)
        )


def test_absurd_sizes_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"truncated or damaged.*60000"):
        read_scan(save(tmp_path / "a", enhanced([NAA], Rows=60_000, Columns=60_000)))
    content = save(tmp_path / "a", enhanced([NAA])).read_bytes()
    at = len(content) - 8 * POINTS
    (tmp_path / "a").write_bytes(content[: at - 4] + struct.pack("<I", 4_000_000_000) + content[at:])
    with pytest.raises(InputError, match=r"truncated.*4000000000"):
        read_scan(tmp_path / "a")


def test_identifiers_travel_only_on_request(tmp_path):
    path = save(tmp_path / "a", enhanced([NAA]))
    assert "Doe" not in str(read_scan(path).header)
    scan = read_scan(path, ReadOptions(keep_identifiers=True))
    for keep in (False, True):
        with keeping_identifiers(keep):
            (written,) = write_nifti(tmp_path / "a.nii", scan)
        assert (b"Doe^Jo" in written.read_bytes()) == keep
    assert "Doe" not in str(read_scan(written).header)


@pytest.mark.parametrize(
    ("pattern", "sop_class"), [(f"{XA}/31*/*", STANDARD_CLASS), ("siemens_3t*/*.IMA", SIEMENS_CLASS)]
)
def test_the_fields_give_what_spec2nii_does_on_real_files(data, pattern, sop_class):
    path = next(data.glob(pattern))
    with quietly():
        assert_alike(scan_from_datasets([pydicom.dcmread(path)], sop_class), read_scan(path))


def test_syngo_2004a_has_the_header_of_its_rda(data):
    ours, theirs = (read_scan(next(data.glob(f"siemens_1p5t*/*.{end}"))).header for end in ("ima", "rda"))
    np.testing.assert_allclose(ours.affine_mm, theirs.affine_mm, atol=1e-6)
    for field in ("dwell_s", "points", "te_ms", "tr_ms", "sequence", "scanner_model"):
        assert getattr(ours, field) == getattr(theirs, field)
    assert ours.f0_mhz == pytest.approx(theirs.f0_mhz, rel=1e-5)  # the phantom was scanned on another day


def test_siemens_frames_and_grids(data, tmp_path):
    dataset = pydicom.dcmread(next(data.glob(f"{XA}/31*/*")))
    fid = np.frombuffer(dataset.SpectroscopyData, "<c8")
    dataset.SpectroscopyData, dataset.NumberOfFrames = np.outer(range(10, 16), fid).astype("<c8").tobytes(), 6
    dataset.save_as(tmp_path / "a")
    scan = read_scan(tmp_path / "a")
    np.testing.assert_allclose(
        [one.samples[0] for one in scan.transients], np.outer(range(10, 16), fid.conj()), 1e-6
    )

    dataset.NumberOfFrames, dataset.Rows, dataset.Columns = 1, 2, 3
    geometry = dataset.SharedFunctionalGroupsSequence[0].MRSpectroscopyFOVGeometrySequence[0]
    geometry.SpectroscopyAcquisitionPhaseRows, geometry.SpectroscopyAcquisitionPhaseColumns = 2, 3
    dataset.save_as(tmp_path / "a")
    scan = read_scan(tmp_path / "a")
    assert scan.header.grid == (3, 2, 1) and "spec2nii" in scan.header.extra["ConversionMethod"]
    with quietly():
        assert_alike(scan_from_datasets([pydicom.dcmread(tmp_path / "a")], STANDARD_CLASS), scan)


def test_a_siemens_grid_in_the_private_class(data, tmp_path):
    dataset = pydicom.dcmread(data / "siemens_3t_rda_ima/SVS_30.IMA")
    csa = dataset[dataset.private_block(0x29, "SIEMENS CSA HEADER").get_tag(0x10)]
    for key, count in ((b"Rows", b"2"), (b"Columns", b"3"), (b"NumberOfFrames", b"4")):
        # A name of 64 bytes, 20 that describe it, and 16 before its first item.
        at = re.search(rb"(?<![A-Za-z])" + key + rb"\0", csa.value).start() + 100
        csa.value = csa.value[:at] + count + csa.value[at + 1 :]
    dataset.ProtocolName = "csi_se"
    dataset[0x7FE11010].value = np.arange(24).repeat(1024).astype("<c8").tobytes()
    dataset.save_as(tmp_path / "a")
    scan = read_scan(tmp_path / "a")
    assert scan.header.grid == (3, 2, 4) and "spec2nii" in scan.header.extra["ConversionMethod"]
    with quietly():
        ours = scan_from_datasets([pydicom.dcmread(tmp_path / "a")], SIEMENS_CLASS)
    np.testing.assert_allclose(ours.header.affine_mm, scan.header.affine_mm, atol=1e-3)
    assert all(one.samples[0, 0] == np.dot(one.cell, (1, 3, 6)) for one in scan.transients + ours.transients)


def test_a_series_and_its_water_reference_need_no_choice(tmp_path):
    for number, name, fid in ((9, "water", WATER), (10, "press", NAA)):
        save(tmp_path / name, enhanced([fid], SeriesNumber=number, SeriesDescription=name))
    scan = read_scan(tmp_path)
    assert [(one.kind, one.samples[0, 0]) for one in scan.transients] == [("reference", 500), ("signal", 1)]
    assert reference_header(scan).te_ms == 35

    save(tmp_path / "again", enhanced([2 * NAA], SeriesNumber=11, SeriesDescription="press 2"))
    with pytest.raises(InputError, match=r"\(9 water, 10 press, 11 press 2\); choose one with --series"):
        read_scan(tmp_path)
    for wanted, top in (("011", 2), ("PRESS", 1), ("9 water", 500)):
        assert read_scan(tmp_path, ReadOptions(series=wanted)).of_kind("signal")[0].samples[0, 0] == top
    with pytest.raises(InputError, match="no spectroscopy series '12'"):
        read_scan(tmp_path, ReadOptions(series="12"))


def test_the_scanners_average_gives_way_to_its_transients(data, tmp_path):
    for file in [*sorted(data.glob(f"{XA}/30*/*"))[::8], *data.glob(f"{XA}/31*/*")]:
        shutil.copyfile(file, tmp_path / f"{file.parent.name}{file.name}")
    assert len(read_scan(tmp_path).transients) == 8
