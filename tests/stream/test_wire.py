import json
import struct
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mrsistream.io.store.scan_file import Entry, read_stored_scan, write_scan
from mrsistream.model.scan import ScanHeader, Transient
from mrsistream.stream import wire

TRANSIENT = {"version": 1, "type": "transient", "scan": "a", "number": 0, "shape": [2, 2]}
HEADER = {
    "version": 1,
    "type": "header",
    "scan": "a",
    "header": {"f0_mhz": 64, "dwell_s": 1e-3, "points": 16},
}
END = {"version": 1, "type": "end", "scan": "a", "count": 0}


def frames(fields, *payload):
    return [json.dumps(fields).encode(), *payload]


def test_samples_are_little_endian_pairs_coil_after_coil():
    payload = struct.pack("<8f", *range(8))
    message = wire.decode(frames(TRANSIENT, payload))
    assert message.transient.samples.tolist() == [[1j, 2 + 3j], [4 + 5j, 6 + 7j]]
    assert wire.encode(message)[1] == payload


def test_labels_may_be_numpy_scalars():
    sent = Transient(np.ones(4, complex), "noise", np.str_("ON"), np.int64(3), np.float32(1.5))
    got = wire.decode(wire.encode(wire.Numbered("a", 7, sent))).transient
    assert (got.kind, got.condition, got.phase_step, got.time_s) == ("noise", "ON", 3, 1.5)


@pytest.mark.parametrize(
    ("message", "code", "cause"),
    [
        ([b"\xff"], "malformed", "not JSON"),
        ([b"[" * 100_000], "malformed", "not JSON"),
        ([b"[]"], "malformed", "not a JSON object"),
        ([b" " * (2**20 + 1)], "malformed", "at most"),
        (frames(END | {"version": 3}), "version", "speaks 1 to 2"),
        (frames(TRANSIENT | {"settings": {"a": 1}}, bytes(32)), "version", "need version 2"),
        (
            frames(TRANSIENT | {"version": 2, "settings": {"a": float("nan")}}, bytes(32)),
            "malformed",
            "finite",
        ),
        (
            frames(HEADER | {"version": 2, "warnings": [{"code": "a", "state": "wach", "message": ""}]}),
            "malformed",
            "watch",
        ),
        (frames(END | {"type": "stop"}), "malformed", "type"),
        (frames(END | {"scan": "a\0"}), "malformed", "scan"),
        (frames(TRANSIENT), "malformed", "2 frames"),
        (frames(TRANSIENT, bytes(24)), "malformed", "take 32 bytes, but the frame has 24"),
        (frames(TRANSIENT | {"shape": [10**6, 10**6]}, b""), "malformed", "shape"),
        (frames(TRANSIENT | {"number": -1}, bytes(32)), "malformed", "number"),
        (frames(TRANSIENT | {"time_s": float("nan")}, bytes(32)), "malformed", "time_s"),
        (frames(TRANSIENT | {"conditon": "ON"}, bytes(32)), "malformed", "did you mean condition"),
        (frames(HEADER | {"header": {"f0_mhz": 64, "points": 16}}), "malformed", "dwell_s"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(message, code, cause):
    with pytest.raises(wire.Refusal, match=cause) as refusal:
        wire.decode(message)
    assert refusal.value.code == code


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=3,
)


@given(st.data(), st.sampled_from([HEADER, TRANSIENT, END]), VALUES)
def test_any_value_is_refused_or_survives_the_journal_encoding(data, fields, value):
    key = data.draw(st.sampled_from([*fields, "kind", "condition", "phase_step", "time_s", "warnings"]))
    try:
        message = wire.decode(frames(fields | {key: value}, *[bytes(32)] * (fields is TRANSIENT)))
    except wire.Refusal as refusal:
        assert wire.Reply(type="error", code=refusal.code, message=str(refusal)).encode()
    else:
        assert wire.encode(wire.decode(wire.encode(message))) == wire.encode(message)


@given(st.lists(st.binary(max_size=40), max_size=3))
def test_noise_is_refused(noise):
    with pytest.raises(wire.Refusal):
        wire.decode(noise)


@settings(max_examples=300)
@given(st.data(), st.sampled_from([HEADER, TRANSIENT, END]), st.binary(max_size=3), st.integers(0, 3))
def test_a_damaged_frame_is_refused_or_read(data, fields, inserted, cut):
    text, *payload = frames(fields, *[bytes(32)] * (fields is TRANSIENT))
    at = data.draw(st.integers(0, len(text)))
    with suppress(wire.Refusal):
        message = wire.decode([text[:at] + inserted + text[at + cut :], *payload])
        assert wire.encode(wire.decode(wire.encode(message))) == wire.encode(message)


@settings(max_examples=200)
@given(
    st.sampled_from(sorted(ScanHeader.model_fields)), VALUES | st.dictionaries(st.text(max_size=4), VALUES)
)
def test_any_header_is_refused_or_can_be_stored_and_read(tmp_path_factory, key, value):
    try:
        start = wire.decode(frames(HEADER | {"header": HEADER["header"] | {key: value}}))
    except wire.Refusal:
        return
    path = tmp_path_factory.getbasetemp() / "fuzzed.h5"
    write_scan(path, Entry("a", wire.decode(wire.encode(start)).header, True), (), None)
    assert read_stored_scan(path).header.model_dump_json() == start.header.model_dump_json()


def test_nothing_is_allocated_for_what_a_message_only_claims():
    tracemalloc.start()
    try:
        with pytest.raises(wire.Refusal, match="the frame has 0"):
            wire.decode(frames(TRANSIENT | {"shape": [256, 65_536]}, b""))
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_a_place_in_a_grid_survives_wire_and_store(tmp_path):
    sent = wire.Numbered("a", 0, Transient(np.ones(16, complex), cell=(1, np.int64(2), 0)))
    entry = Entry("a", wire.decode(frames(HEADER)).header, True)
    write_scan(tmp_path / "a.h5", entry, [(0, wire.decode(wire.encode(sent)).transient)], None)
    assert read_stored_scan(tmp_path / "a.h5").transients[0].cell == (1, 2, 0)
