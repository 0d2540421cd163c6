import io
import struct
from contextlib import suppress

import ismrmrd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ismrmrd.serialization import ConfigFile, ConfigText

from mrsistream.io.mrd.convert import Converter
from mrsistream.io.mrd.readout import HEAD
from mrsistream.io.mrd.rules import MrdRules
from mrsistream.model.errors import InputError
from mrsistream.stream import wire
from mrsistream.stream.mrd import wire as mrd_wire
from tests.io.mrd.mrd_samples import XML, fid, header_message, readout, scan_readouts, serialized

EXTRAS = (
    ConfigFile("default.xml"),
    ConfigText("<configuration/>"),
    "a note",
    ismrmrd.Waveform.from_array(np.ones((3, 5), np.uint32)),
    ismrmrd.Image.from_array(np.ones((2, 3, 4, 5), np.complex64)),
    np.ones((2, 3)),
)
SMALL = serialized(header_message(), *EXTRAS[1:], readout(fid(points=16), 19), readout(fid(points=16)))


def convert(stream):
    """All that a session does with the bytes, short of sending."""
    converter, transients = Converter(XML.encode(), MrdRules()), []
    for message in mrd_wire.messages(io.BytesIO(stream).read):
        if isinstance(message, bytes):
            converter = Converter(message, MrdRules())
        else:
            transients += converter.add(message)
    transients += converter.flush()
    if converter.header:
        wire.decode(wire.encode(wire.Start(scan="a", header=converter.header)))
    return transients


def test_every_kind_of_message_a_byte_at_a_time():
    with_path = ismrmrd.Acquisition.from_array(fid(), np.ones((256, 3), np.float32))
    sent = [*scan_readouts(1), with_path]
    stream = io.BytesIO(serialized(header_message(), *EXTRAS, *sent))
    header, *readouts = mrd_wire.messages(lambda size: stream.read(1))
    assert header == XML.encode() + b"\0"
    for ours, theirs in zip(readouts, sent, strict=True):
        np.testing.assert_array_equal(ours.samples, theirs.data)


def head(**fields):
    return struct.pack("<H", 1008) + bytes(ismrmrd.AcquisitionHeader(**fields))


@pytest.mark.parametrize(
    ("start", "cause"),
    [
        (struct.pack("<HI", 3, 2**32 - 1), "header: at most"),
        (struct.pack("<HI", 5, 2**22 + 1), "text: at most"),
        (head(active_channels=257, number_of_samples=65_535), "active_channels: at most 256"),
        (head(trajectory_dimensions=65_535), "trajectory: at most"),
        (head(version=2), "version"),
        (head(flags=1 << 52), "compressed"),
        (b"\xfe\3" + bytes(ismrmrd.ImageHeader(data_type=5)) + b"\xff" * 8, "image: at most"),
        (b"\2\4" + bytes(ismrmrd.WaveformHeader(channels=65_535, number_of_samples=65_535)), "waveform: at"),
        (struct.pack("<4H2Q", 1030, 5, 0, 2, 2**63, 2**63), "array: at most"),
        (b"ya", "version 2"),
        (b"GE", "not one of MRD"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_before_its_body_is_asked_for(start, cause):
    with pytest.raises(InputError, match=cause):  # to read on would give an EOFError
        convert(start)


def test_a_stream_cut_anywhere_is_not_taken_as_whole():
    assert len(convert(SMALL)) == 2
    for size in [*range(0, len(SMALL), 37), len(SMALL) - 1]:
        with pytest.raises(EOFError):
            convert(SMALL[:size])


@settings(max_examples=150)
@given(
    st.dictionaries(st.integers(0, len(SMALL) - 1), st.integers(0, 255), max_size=6), st.binary(max_size=9)
)
def test_damaged_streams_convert_or_are_refused(changes, start):
    stream = bytearray(SMALL)
    for place, value in changes.items():
        stream[place] = value
    for candidate in (stream, start + stream):
        with suppress(InputError, EOFError):
            assert all(one.samples.dtype == np.complex64 for one in convert(candidate))


_FLOAT, _SHORT = st.floats(width=32), st.integers(0, 40) | st.just(65_535)
_FIELDS = {
    "flags": st.sampled_from([1 << 18, 1 << 23]) | st.integers(0, 2**52 - 1),
    "acquisition_time_stamp": st.integers(0, 2**32 - 1),
    **dict.fromkeys(("discard_pre", "discard_post", "center_sample"), _SHORT),
    **dict.fromkeys(("sample_time_us", "position", "read_dir"), _FLOAT),
}


@settings(max_examples=100)
@given(st.lists(st.tuples(st.fixed_dictionaries({}, optional=_FIELDS), _FLOAT), max_size=3))
def test_any_readout_header_converts_or_is_refused(readouts):
    view = "<reconSpace><fieldOfView_mm><x>9</x><y>9</y><z>9</z></fieldOfView_mm></reconSpace>"
    stream = header_message(XML.replace("<seq", f"<encoding>{view}</encoding><seq"))
    for fields, sample in readouts:
        record = np.zeros(1, HEAD)
        for name, value in {
            "number_of_samples": 48,
            "active_channels": 1,
            "sample_time_us": 9,
            **fields,
        }.items():
            record[name] = value
        stream += b"\xf0\3" + record.tobytes() + np.full(96, sample, "<f4").tobytes()
    with suppress(InputError):
        assert len(convert(stream + mrd_wire.CLOSE)) <= len(readouts)
