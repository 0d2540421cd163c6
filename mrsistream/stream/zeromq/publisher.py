"""The live values on a ZeroMQ PUB socket, for feedback programs.

docs/reference/monitor.md gives the messages.
"""

import json
import math
from typing import Any, Self

import zmq

from mrsistream.averaging.results import Verdict
from mrsistream.model.errors import InputError
from mrsistream.stream.events import Arrived, Event, Opened, Revised, Stored
from mrsistream.stream.zeromq.security import Guard

SCHEMA_VERSION = 1
_QUEUE = 1000  # messages held per subscriber; past that it misses some
_MOST_SUBSCRIPTION_BYTES = 4096
# Named one by one, so that no free-form part of a header, where an identifier could be, is ever passed on.
_HEADER_FIELDS = ("protocol", "sequence", "nucleus", "f0_mhz", "te_ms", "tr_ms", "coils", "points")
_VERDICT_FIELDS = (
    "index",
    "accepted",
    "reason",
    "condition",
    "time_s",
    "frequency_offset_hz",
    "phase_offset_deg",
    "linewidth_hz",
    "linewidth_sd_hz",
    "relative_height",
    "residual_water",
)


class Publisher:
    """Binds at once; `endpoint` then holds the port that was chosen. One thread uses it."""

    def __init__(self, endpoint: str, guard: Guard) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.linger = 200
        self._socket.sndhwm = _QUEUE
        self._socket.maxmsgsize = _MOST_SUBSCRIPTION_BYTES
        self._serial = 0
        try:
            self.endpoint = guard.bind(self._socket, endpoint)
        except InputError:
            self.close()
            raise

    def observe(self, event: Event) -> None:
        if message := message_of(event):
            # A PUB socket never blocks: it drops what a subscriber has no room for.
            self._socket.send(json.dumps({**message, "serial": self._serial}).encode())
            self._serial += 1

    def close(self) -> None:
        self._socket.close()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def message_of(event: Event) -> dict[str, Any] | None:
    """What is published of an event, if anything."""
    fields: dict[str, Any]
    match event:
        case Opened(header=header, held=held):
            kind, fields = "opened", {name: getattr(header, name) for name in _HEADER_FIELDS}
            fields |= {"expected_transients": header.expected_transients, "held": held}
            fields |= {"grid": header.grid, "k_space": header.k_space}
        case Arrived(verdict=Verdict() as verdict, status=status, cell=cell, assessment=assessment):
            kind, fields = "transient", verdict_fields(verdict)
            fields["status"] = status and {"state": status.state, "reason": status.reason}
            fields["assessment"] = assessment and assessment.as_json()
            if cell is not None:
                fields["cell"] = cell
        case Revised(verdict=verdict):
            kind, fields = "revised", verdict_fields(verdict)
        case Stored(path=path, complete=complete, assessment=assessment):
            kind, fields = (
                "stored",
                {"file": path.name, "complete": complete, "assessment": assessment.as_json()},
            )
        case _:
            return None
    return {"type": kind, "schema_version": SCHEMA_VERSION, "scan": event.name, **fields}


def verdict_fields(verdict: Verdict) -> dict[str, Any]:
    values = ((name, getattr(verdict, name)) for name in _VERDICT_FIELDS)
    return {name: None if isinstance(v, float) and not math.isfinite(v) else v for name, v in values}
