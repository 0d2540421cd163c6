"""The messages of an MRD version 1 session. Every length is checked before anything is read for it.

The `ismrmrd` package's deserializer allocates whatever a length says, and fails on a short read.
"""

import math
import struct
from collections.abc import Callable, Iterator

import numpy as np

from mrsistream.io.mrd.header import MAX_XML_BYTES
from mrsistream.io.mrd.readout import HEAD, Readout, checked_shape
from mrsistream.model.errors import InputError

MAX_SKIPPED_BYTES = 2**30

_CONFIG_FILE, _CONFIG_TEXT, _HEADER, _CLOSE, _TEXT = 1, 2, 3, 4, 5
_ACQUISITION, _IMAGE, _WAVEFORM, _ARRAY = 1008, 1022, 1026, 1030
_VERSION_2 = b"ya"  # its streams start with "yardl"
_ITEM_BYTES = {1: 2, 2: 2, 3: 4, 4: 4, 5: 4, 6: 8, 7: 8, 8: 16}
_MAX_DIMENSIONS = 16
_CHUNK_BYTES = 2**20

CLOSE = struct.pack("<H", _CLOSE)

Receive = Callable[[int], bytes]
"""Like `socket.recv`: at most so many bytes, and none at the end."""


def text_message(text: str) -> bytes:
    body = text.encode(errors="replace") + b"\0"
    return struct.pack("<HI", _TEXT, len(body)) + body


def messages(receive: Receive) -> Iterator[bytes | Readout]:
    """The XML header and the readouts, up to the close message; the rest is passed over.

    Raises EOFError if the stream ends before that, and InputError if it breaks the protocol.
    """
    while (start := _read(receive, 2)) != CLOSE:
        (kind,) = struct.unpack("<H", start)
        if kind == _ACQUISITION:
            yield _readout(receive)
        elif kind == _HEADER:
            (size,) = _unpack(receive, "<I")
            yield bytes(_read(receive, _within(size, MAX_XML_BYTES, "header")))
        elif start == _VERSION_2:
            raise InputError("this is MRD version 2; only version 1 can be read")
        else:
            _skip(receive, _unwanted_bytes(receive, kind))


def _readout(receive: Receive) -> Readout:
    head = np.frombuffer(_read(receive, HEAD.itemsize), HEAD)[0]
    channels, count = checked_shape(head)
    dimensions = _within(int(head["trajectory_dimensions"]), _MAX_DIMENSIONS, "trajectory", "dimensions")
    _skip(receive, 4 * dimensions * count)
    return Readout(head, np.frombuffer(_read(receive, 8 * channels * count), "<c8").reshape(channels, count))


def _unwanted_bytes(receive: Receive, kind: int) -> int:
    """Read as much of a message as tells its length, and return what is left of it."""
    if kind == _CONFIG_FILE:
        return 1024
    if kind in (_CONFIG_TEXT, _TEXT):
        return _within(_unpack(receive, "<I")[0], MAX_XML_BYTES, "text")
    if kind == _WAVEFORM:
        return _within(4 * math.prod(_unpack(receive, "<28x2H8x")), MAX_SKIPPED_BYTES, "waveform")
    if kind == _IMAGE:
        data_type, *shape, attributes = _unpack(receive, "<2xH12x3H12xH162xQ")
        return _within(attributes + _item_bytes(data_type) * math.prod(shape), MAX_SKIPPED_BYTES, "image")
    if kind == _ARRAY:
        data_type, dimensions = _unpack(receive, "<H2xH")
        sizes = _unpack(receive, f"<{_within(dimensions, _MAX_DIMENSIONS, 'array', 'dimensions')}Q")
        return _within(_item_bytes(data_type) * math.prod(sizes), MAX_SKIPPED_BYTES, "array")
    raise InputError(f"message {kind} is not one of MRD version 1")


def _item_bytes(data_type: int) -> int:
    if data_type not in _ITEM_BYTES:
        raise InputError(f"data_type: expected 1 to 8 (got {data_type})")
    return _ITEM_BYTES[data_type]


def _within(size: int, limit: int, name: str, unit: str = "bytes") -> int:
    if size > limit:
        raise InputError(f"{name}: at most {limit} {unit} (got {size!s:.20})")
    return size


def _unpack(receive: Receive, layout: str) -> tuple[int, ...]:
    return struct.unpack(layout, _read(receive, struct.calcsize(layout)))


def _read(receive: Receive, size: int) -> bytearray:
    whole = bytearray()
    for chunk in _chunks(receive, size):
        whole += chunk
    return whole


def _skip(receive: Receive, size: int) -> None:
    for _ in _chunks(receive, size):
        pass


def _chunks(receive: Receive, size: int) -> Iterator[bytes]:
    """Memory is taken as the bytes come, never on the word of a length."""
    while size:
        if not (chunk := receive(min(size, _CHUNK_BYTES))):
            raise EOFError("the client left without a close message")
        size -= len(chunk)
        yield chunk
