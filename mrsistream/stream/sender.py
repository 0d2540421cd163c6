"""Send a scan to `mrsistream serve`. Quick to import, for a site's own export code."""

import time
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import zmq
from zmq.utils.monitor import recv_monitor_message

from mrsistream.model.errors import InputError
from mrsistream.model.scan import ScanHeader, Transient
from mrsistream.stream import DEFAULT_ENDPOINT, wire
from mrsistream.stream.keys import read_keys

_RESEND_S = 1.0
_WAIT_S = 0.05
_PASSING_CODES = ("busy", "storage")
_HANDSHAKES = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


class DeliveryError(ConnectionError):
    """The server did not take a message in time. Whatever it acknowledged before is safe."""


class Sender:
    """Sends scans, one after another. Each call returns once the server has the message on disk.

        with Sender("tcp://127.0.0.1:5770") as sender:
            sender.start(header)
            for samples in readouts:
                sender.send(Transient(samples))
            sender.end()

    A call retries for `timeout_s` and then raises DeliveryError; it may be repeated with the same
    argument. A message that the server will never take raises InputError. `key` is a client's file from
    `mrsistream keys`, for a server that has keys.
    """

    def __init__(
        self, endpoint: str = DEFAULT_ENDPOINT, *, timeout_s: float = 30.0, key: str | Path | None = None
    ) -> None:
        keys = None if key is None else read_keys(Path(key), "public", "secret", "server")
        self._endpoint, self._timeout_s = endpoint, timeout_s
        self._scan: str | None = None
        self._count = 0
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
        self._socket = context.socket(zmq.DEALER)
        self._socket.setsockopt(zmq.LINGER, 0)
        self._socket.setsockopt(zmq.IMMEDIATE, 1)  # retries must not pile up while the server is away
        self._socket.setsockopt(zmq.SNDHWM, 2)
        self._socket.setsockopt(zmq.IPV6, "[" in endpoint)
        if keys:
            self._socket.curve_publickey, self._socket.curve_secretkey, self._socket.curve_serverkey = keys
        self._handshakes = self._socket.get_monitor_socket(_HANDSHAKES, f"inproc://{uuid.uuid4().hex}")
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError:
            self.close()
            raise InputError(f"{endpoint}: not an endpoint such as {DEFAULT_ENDPOINT}") from None

    def start(self, header: ScanHeader, warnings: Sequence[str] = (), scan_id: str | None = None) -> None:
        """Begin a scan. `warnings` are stored with it.

        With a `scan_id` of your own, a scan can be sent again from its start, as after a crash: the server
        ignores what it already has.
        """
        self._scan = None
        scan = uuid.uuid4().hex if scan_id is None else scan_id
        texts = tuple(text.encode(errors="replace").decode() for text in warnings)  # may quote any file name
        self.deliver(wire.Start.parse({"scan": scan, "header": header, "warnings": texts}, ""))
        self._scan, self._count = scan, 0

    def send(self, transient: Transient) -> None:
        """Send the next transient. References and noise are best sent first."""
        self.deliver(wire.Numbered(self._open_scan(), self._count, transient))
        self._count += 1

    def end(self) -> str:
        """End the scan, and return the name of its file in the store, which then exists."""
        reply = self.deliver(wire.End(scan=self._open_scan(), count=self._count))
        self._scan = None
        return reply.file or ""

    def close(self) -> None:
        """Disconnect. The server keeps a scan that was not ended, as incomplete."""
        if not self._socket.closed:
            self._socket.disable_monitor()
        self._handshakes.close()
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open_scan(self) -> str:
        if self._scan is None:
            raise InputError("no scan is open: call start first")
        return self._scan

    def deliver(self, message: wire.Message) -> wire.Reply:
        """Internal: for sources that number their own transients, or feed several scans at once."""
        frames = wire.encode(message)
        wire.decode(frames)  # ZeroMQ drops an oversized frame without a word, so find the cause here
        silence = "no answer; is `mrsistream serve` listening there, with keys that match?"
        cause, deadline = silence, time.monotonic() + self._timeout_s
        while (left_s := deadline - time.monotonic()) > 0:
            reply = self._ask(message, frames, min(left_s, _RESEND_S))
            if reply is None:
                self._check_handshakes()
                continue
            if reply.type == "ack":
                return reply
            if reply.type == "wait":
                cause, deadline = silence, time.monotonic() + _WAIT_S + self._timeout_s
                time.sleep(_WAIT_S)
            elif reply.code in _PASSING_CODES:
                cause = str(reply.message)
                time.sleep(min(left_s, _RESEND_S))
            else:
                raise InputError(f"{self._endpoint} refused {_describe(message)}: {reply.message}")
        raise DeliveryError(
            f"{self._endpoint}: gave up on {_describe(message)} after {self._timeout_s:g} s: {cause}"
        )

    def _check_handshakes(self) -> None:
        """ZeroMQ does not connect again after a refused handshake, so waiting would be in vain."""
        if self._handshakes.poll(0):
            refused = recv_monitor_message(self._handshakes)["event"] == zmq.EVENT_HANDSHAKE_FAILED_AUTH
            cause = (
                "does not admit this key" if refused else "and this sender must both have keys, or neither"
            )
            raise InputError(f"{self._endpoint}: the server {cause}")

    def _ask(self, message: wire.Message, frames: list[wire.Frame], wait_s: float) -> wire.Reply | None:
        """Send once, and return the reply if it comes within `wait_s`."""
        deadline = time.monotonic() + wait_s
        if self._socket.poll(int(1000 * wait_s) + 1, zmq.POLLOUT):
            try:
                self._socket.send_multipart(frames, zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return None
        ours = wire.address(message).items()
        while self._socket.poll(max(0, int(1000 * (deadline - time.monotonic())))):
            try:
                reply = wire.Reply.model_validate_json(self._socket.recv_multipart()[0])
            except ValueError:
                raise InputError(f"{self._endpoint}: the answer is not that of a mrsistream server") from None
            # Replies to the retries of an earlier message can still be on their way.
            if all(getattr(reply, name) == value for name, value in ours) or reply.to is None:
                return reply
        return None


def _describe(message: wire.Message) -> str:
    if isinstance(message, wire.Numbered):
        return f"transient {message.number}"
    return "the header" if isinstance(message, wire.Start) else "the end of the scan"
