"""The messages of the ZeroMQ protocol, to frames and back.

docs/reference/wire-protocol.md is the specification.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict, Field
from pydantic_core import from_json

from mrsistream.model.errors import InputError
from mrsistream.model.finding import Finding
from mrsistream.model.scan import MAX_COILS, MAX_POINTS, Kind, ScanHeader, Transient
from mrsistream.model.validation import Model

VERSION = 2
"""The latest. A message has version 1 unless it needs more, so that an older server still takes it."""
SAMPLE = np.dtype("<c8")
MAX_JSON_BYTES = 2**20
MAX_SAMPLE_BYTES = MAX_COILS * MAX_POINTS * SAMPLE.itemsize
MAX_FRAME_BYTES = 2 * MAX_SAMPLE_BYTES + 1024
"""ZeroMQ drops a larger frame unread and without a word. The room above the limit lets a refusal be told."""
MAX_TRANSIENTS = 1_000_000

Frame = bytes | memoryview
Code = Literal["malformed", "version", "unknown_scan", "conflict", "missing", "busy", "storage"]
_Label = Annotated[str, Field(min_length=1, max_length=256, pattern=r"^[^\x00]*$")]  # HDF5 holds no NUL
_Count = Annotated[int, Field(strict=True, ge=0)]
_Index = Annotated[_Count, Field(lt=2**31)]


class Refusal(InputError):
    """A message that was not taken, with the code that its sender is told."""

    def __init__(self, code: Code, message: str) -> None:
        super().__init__(message)
        self.code: Code = code


class Start(Model):
    scan: _Label
    header: ScanHeader
    warnings: tuple[str | Finding, ...] = ()


@dataclass(frozen=True, eq=False)
class Numbered:
    scan: str
    number: int
    transient: Transient


class End(Model):
    scan: _Label
    count: _Count = Field(le=MAX_TRANSIENTS)


Message = Start | Numbered | End


class _TransientFields(Model):
    scan: _Label
    number: _Count = Field(lt=MAX_TRANSIENTS)
    shape: tuple[Annotated[_Count, Field(le=MAX_COILS)], Annotated[_Count, Field(le=MAX_POINTS)]]
    kind: Kind = "signal"
    condition: _Label | None = None
    phase_step: _Index | None = None
    time_s: float | None = None
    cell: tuple[_Index, _Index, _Index] | None = None
    settings: dict[str, Any] | None = None


class Reply(Model):
    """The one answer to a message. `to`, `scan` and `number` repeat its type, scan and number."""

    model_config = ConfigDict(extra="ignore")  # a later server may say more

    version: int = 1
    type: Literal["ack", "wait", "error"]
    to: str | None = None
    scan: str | None = None
    number: int | None = None
    file: str | None = None
    code: str | None = None
    message: str | None = None

    def encode(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()


def start_warnings(warnings: Iterable[str | Finding]) -> tuple[str | Finding, ...]:
    """Plain sentences, which version 1 can carry, unless one of them casts doubt on the scan."""
    given = tuple(warnings)
    is_doubted = any(isinstance(one, Finding) and one.state != "good" for one in given)
    return given if is_doubted else tuple(map(str, given))


def version_of(message: Message) -> int:
    """The lowest that can carry it."""
    if isinstance(message, Numbered):
        return 2 if message.transient.settings else 1
    return (
        2 if isinstance(message, Start) and any(isinstance(one, Finding) for one in message.warnings) else 1
    )


def address(message: Message) -> dict[str, Any]:
    """The fields that tie a reply to `message`."""
    if isinstance(message, Numbered):
        return {"to": "transient", "scan": message.scan, "number": message.number}
    return {"to": "header" if isinstance(message, Start) else "end", "scan": message.scan}


def encode(message: Message, *, copy: bool = True) -> list[Frame]:
    """Without `copy` the sample frame is a view, for a caller that has done with it at once."""
    fields = {"version": version_of(message), "type": address(message)["to"]}
    if not isinstance(message, Numbered):
        return [_json(fields | message.model_dump(mode="json"))]
    transient = message.transient
    fields |= {"scan": message.scan, "number": message.number, "shape": transient.samples.shape}
    fields |= {name: getattr(transient, name) for name in ("kind", "condition", "phase_step", "time_s")}
    if transient.cell is not None:
        fields["cell"] = transient.cell
    if transient.settings:
        fields["settings"] = transient.settings
    samples = transient.samples.astype(SAMPLE, copy=False)
    return [_json(fields), samples.tobytes() if copy else samples.reshape(-1).view(np.uint8).data]


def _json(fields: dict[str, Any]) -> bytes:
    # Labels are often NumPy scalars.
    return json.dumps(fields, default=lambda scalar: scalar.item()).encode()


def decode(frames: Sequence[Frame], max_json_bytes: float = MAX_JSON_BYTES) -> Message:
    """The message in `frames`, or a Refusal. The samples are a view of their frame."""
    if not frames or len(frames[0]) > max_json_bytes:
        raise Refusal("malformed", f"the first frame must be JSON of at most {MAX_JSON_BYTES} bytes")
    try:
        fields = from_json(bytes(frames[0]))
    except ValueError as error:
        raise Refusal("malformed", f"the first frame is not JSON: {error}") from None
    if not isinstance(fields, dict):
        raise Refusal("malformed", "the first frame is not a JSON object")
    version, name = fields.pop("version", None), fields.pop("type", None)
    if type(version) is not int or not 1 <= version <= VERSION:
        raise Refusal("version", f"version: this server speaks 1 to {VERSION} (got {version!r:.40})")
    if name not in ("header", "transient", "end"):
        raise Refusal("malformed", f"type: expected header, transient or end (got {name!r:.40})")
    expected = 2 if name == "transient" else 1
    if len(frames) != expected:
        raise Refusal("malformed", f"{name}: expected {expected} frames, got {len(frames)}")
    message: Message
    try:
        if name == "transient":
            message = _numbered(_TransientFields.parse(fields, name), frames[1])
        else:
            message = Start.parse(fields, "") if name == "header" else End.parse(fields, name)
    except InputError as error:
        raise Refusal("malformed", f"{error!s:.500}") from None
    if version < version_of(message):
        raise Refusal("version", "version: settings, and warnings that are objects, need version 2")
    return message


def _numbered(fields: _TransientFields, payload: Frame) -> Numbered:
    coils, points = fields.shape
    if len(payload) != (expected := coils * points * SAMPLE.itemsize):
        raise InputError(
            f"transient {fields.number}: {coils} x {points} complex64 samples take {expected} bytes, "
            f"but the frame has {len(payload)}"
        )
    samples = np.frombuffer(payload, SAMPLE).reshape(coils, points)
    samples = np.require(samples, requirements="A")  # a small frame can lie anywhere in ZeroMQ's buffer
    transient = Transient(
        samples,
        fields.kind,
        fields.condition,
        fields.phase_step,
        fields.time_s,
        fields.cell,
        fields.settings or {},
    )
    return Numbered(fields.scan, fields.number, transient)
