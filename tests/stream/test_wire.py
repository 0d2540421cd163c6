import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrsistream.model.scan import Transient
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
        (frames(END | {"version": 2}), "version", "speaks 1"),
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
