"""The ZeroMQ way into the intake."""

import ipaddress
import re
from collections.abc import Callable, Iterator
from typing import Self

import zmq

from mrsistream.model.errors import InputError
from mrsistream.stream import DEFAULT_ENDPOINT, wire
from mrsistream.stream.events import Event, Problem
from mrsistream.stream.intake import Intake

_POLL_MS = 20
_QUEUE = 8  # messages held per sender before TCP makes it wait


class Server:
    """Binds at once; `endpoint` then holds the port that was chosen."""

    def __init__(self, endpoint: str) -> None:
        address = _loopback_address(endpoint)
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.linger = 200
        self._socket.rcvhwm = _QUEUE
        self._socket.maxmsgsize = wire.MAX_SAMPLE_BYTES
        self._socket.ipv6 = "[" in address
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"{endpoint}: cannot listen: {zmq.strerror(error.errno or 0)}") from None
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def run(self, intake: Intake, stopped: Callable[[], bool]) -> Iterator[Event]:
        """Answer senders and yield what happens, until `stopped()`."""
        while not stopped():
            if self._socket.poll(0 if intake.behind else _POLL_MS):
                peer, *frames = self._socket.recv_multipart(copy=False)
                try:
                    reply = intake.receive(wire.decode([frame.buffer for frame in frames]))
                except wire.Refusal as refusal:
                    reply = wire.Reply(type="error", code=refusal.code, message=str(refusal))
                    yield Problem(f"refused a message: {refusal}")
                # A ROUTER never blocks: it drops the reply to a sender that has gone or does not read.
                self._socket.send_multipart([peer, reply.encode()])
            yield from intake.advance()

    def close(self) -> None:
        self._socket.close()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _loopback_address(endpoint: str) -> str:
    """`endpoint` as ZeroMQ binds it. Senders are not authenticated, so no other machine may reach it."""
    match = re.fullmatch(r"tcp://(.+):(\*|[0-9]{1,5})", endpoint)
    if not match or (match[2] != "*" and int(match[2]) > 65_535):
        raise InputError(f"{endpoint}: not an endpoint such as {DEFAULT_ENDPOINT}")
    host = "127.0.0.1" if match[1] == "localhost" else match[1]
    try:
        is_loopback = ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        is_loopback = False
    if not is_loopback:
        raise InputError(
            f"{endpoint}: senders are not authenticated, so the server listens only on loopback (127.0.0.1)"
        )
    return f"tcp://{host}:{match[2]}"
