"""Real RDA, SPAR and twix files, changed into the variants that other sites have."""

import codecs
import re
import struct

import numpy as np
import pytest
from nibabel import aff2axcodes

from mrsistream.io.read import read_scan
from mrsistream.model.errors import InputError

RDA = "siemens_3t_rda_ima/SVS_30.rda"
SDAT = "philips_3t_press/sub-01_PRESS_35_act.sdat"
TWIX = "siemens_7t_cord_twix/spinal_cord_sLASER_longTE_noWS.dat"


def with_fields(text, fields):
    for key, value in fields.items():
        text = re.sub(rf"(?m)^{re.escape(key)} ?:.*\n", "", text).replace("\n", f"\n{key}: {value}\n", 1)
    return text


def rda_parts(data):
    text, end, samples = (data / RDA).read_bytes().partition(b">>> End of header <<<\r\n")
    return (text + end).decode("latin-1").replace("\r\n", "\n"), samples


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", " \n\n").encode("latin-1"),
        lambda text: re.sub(r"(?m)(: -?\d+)\.(\d+)$", r"\1,\2", text).encode(),
        lambda text: re.sub(
            r"(?m)^(Patient|Institution|DeviceSerial|TI:|TM:)(?!Position).*\n", "", text
        ).encode(),
    ],
)
def test_an_rda_however_it_was_saved(data, tmp_path, resave):
    text, samples = rda_parts(data)
    (tmp_path / "a").write_bytes(resave(with_fields(text, {"ProtocolName": "Schädel"})) + samples)
    scan, expected = read_scan(tmp_path / "a"), read_scan(data / RDA)
    assert scan.header == expected.header.model_copy(update={"protocol": "Schädel"})
    np.testing.assert_array_equal(scan.transients[0].samples, expected.transients[0].samples)


@pytest.mark.parametrize(("encoding", "warnings"), [("cp1251", 1), ("gbk", 1), ("utf-8", 0)])
def test_a_protocol_name_in_another_code_page_gets_a_warning(data, tmp_path, encoding, warnings):
    text, samples = rda_parts(data)
    (tmp_path / "a").write_bytes(with_fields(text, {"ProtocolName": "фантом"}).encode(encoding) + samples)
    assert [one.partition(":")[0] for one in read_scan(tmp_path / "a").warnings] == ["protocol"] * warnings


def test_an_rda_grid(data, tmp_path):
    sizes = {"CSIMatrixSize[0]": 4, "CSIMatrixSize[1]": 3, "CSIMatrixSize[2]": 2, "VectorSize": 16}
    text = with_fields(rda_parts(data)[0], sizes | {"PixelSpacing3D": 7})
    (tmp_path / "a").write_bytes(text.encode() + np.arange(24).repeat(16).astype(complex).tobytes())
    scan = read_scan(tmp_path / "a")
    assert scan.header.grid == (4, 3, 2) and scan.header.voxel_mm[2] == pytest.approx(7)
    assert all(one.samples[0, 0] == np.dot(one.cell, (1, 4, 12)) for one in scan.transients)

    (tmp_path / "a").write_text(with_fields(text, {"CSIMatrixSize[0]": 10**12}))
    with pytest.raises(InputError, match="truncated or damaged: CSIMatrixSize"):
        read_scan(tmp_path / "a")


@pytest.mark.parametrize(("stated_slices", "rows"), [(1, 8), (3, 8), (3, 24), (1, 24)])
def test_philips_slices_that_rows_does_not_count(data, tmp_path, stated_slices, rows):
    fields = {"phase_encoding_enable": '"yes"', "samples": 16, "rows": rows, "dim2_pnts": 4, "dim3_pnts": 2}
    fields |= {"phase_encoding_fov": 40, "slice_thickness": 15, "slice_distance": 18}
    text = with_fields((data / SDAT).with_suffix(".spar").read_text(), fields)
    (tmp_path / "a.spar").write_text(with_fields(text, {"nr_of_slices_for_multislice": stated_slices}))
    (tmp_path / "a.sdat").write_bytes((data / SDAT).read_bytes()[: 24 * 16 * 8])
    scan, single = read_scan(tmp_path / "a.sdat"), read_scan(data / SDAT)
    assert scan.header.grid == (4, 2, 3) and scan.header.voxel_mm == pytest.approx((10, 10, 18))
    fids = single.of_kind("signal")[0].samples.reshape(-1, 16)
    for one in scan.transients:
        np.testing.assert_array_equal(one.samples[0], fids[np.dot(one.cell, (1, 4, 8))])
    assert aff2axcodes(scan.header.affine_mm) == ("L", "P", "S")  # as an axial image is read
    centre_mm = np.dot(scan.header.affine_mm, (1.5, 0.5, 1, 1))
    np.testing.assert_allclose(centre_mm, np.array(single.header.affine_mm)[:, 3], atol=1e-4)

    (tmp_path / "a.spar").write_text(with_fields(text, {"nr_of_slices_for_multislice": 5, "rows": 8}))
    with pytest.raises(InputError, match="truncated: the SPAR counts 5 slices"):
        read_scan(tmp_path / "a.sdat")


@pytest.fixture
def twix_with(data, tmp_path):
    """The twix with 16-bit fields of its signal readouts' headers replaced, by their offsets."""
    from mapvbvd import mapVBVD

    def read(fields):
        content = bytearray((data / TWIX).read_bytes())
        for start in mapVBVD(str(data / TWIX), quiet=True).image.memPos:
            for offset, value in fields.items():
                struct.pack_into("<H", content, int(start) + offset, value)
        (tmp_path / "a.dat").write_bytes(content)
        return read_scan(tmp_path / "a.dat")

    return read


@pytest.mark.parametrize(
    ("before", "after", "centre", "kept"), [(0, 22, 10, slice(6, -22)), (12, 0, 4112, slice(8, None))]
)
def test_twix_padding_and_points_before_the_echo(data, twix_with, before, after, centre, kept):
    scan = twix_with({60: before, 62: after, 64: centre})
    expected = read_scan(data / TWIX).of_kind("signal")[0].samples[:, kept]
    np.testing.assert_array_equal(scan.of_kind("signal")[0].samples, expected)
    assert scan.header.points == expected.shape[1]


def test_absurd_twix_sizes_are_refused(data, tmp_path, twix_with):
    with pytest.raises(InputError, match="loop counters claim"):
        twix_with({32: 60_000, 44: 60_000})
    (tmp_path / "a.dat").write_bytes(struct.pack("<I", 4_000_000_000) + (data / TWIX).read_bytes()[4:9000])
    with pytest.raises(InputError, match="ends before its header"):
        read_scan(tmp_path / "a.dat")
