"""Gets one message to the server: sends it again and again until it is acknowledged."""

import time
import uuid
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from mrsistream.model.errors import InputError
from mrsistream.stream import wire
from mrsistream.stream.addresses import split_endpoint
from mrsistream.stream.zeromq.keys import read_keys

TIMEOUT_S = 30.0
_RESEND_S = 1.0
_WAIT_S = 0.05
_PASSING_CODES = ("busy", "storage")
_HANDSHAKES = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL


class DeliveryError(ConnectionError):
    """The server did not take a message in time. Whatever it acknowledged before is safe."""


class Delivery:
    """One connection, for one thread. It knows nothing of scans, so it can serve several at once."""

    def __init__(self, endpoint: str, timeout_s: float = TIMEOUT_S, key: str | Path | None = None) -> None:
        if not str(endpoint).startswith("inproc://"):
            host, port = split_endpoint(endpoint)
            if host == "*" or not port:
                raise InputError(f"{endpoint}: a sender needs the server's own address and port")
        if not timeout_s > 0:
            raise InputError(f"timeout_s: must be more than 0 seconds (got {timeout_s:g})")
        keys = None if key is None else read_keys(Path(key), "public", "secret", "server")
        self._endpoint, self._timeout_s = endpoint, timeout_s
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
        self._socket = context.socket(zmq.DEALER)
        self._socket.linger = 0
        self._socket.immediate = True  # retries must not pile up while the server is away
        self._socket.sndhwm = 2
        self._socket.ipv6 = "[" in endpoint
        if keys:
            self._socket.curve_publickey, self._socket.curve_secretkey, self._socket.curve_serverkey = keys
        self._handshakes = self._socket.get_monitor_socket(_HANDSHAKES, f"inproc://{uuid.uuid4().hex}")
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError:
            self.close()
            raise InputError(f"{endpoint}: not the name or the IP address of a computer") from None

    @property
    def closed(self) -> bool:
        return self._socket.closed

    def deliver(self, message: wire.Message) -> wire.Reply:
        """The acknowledgement; or DeliveryError if it may come later, and InputError if it never will."""
        frames = wire.encode(message)
        wire.decode(frames)  # ZeroMQ drops an oversized frame without a word, so find the cause here
        silence = "no answer; is `mrsistream serve` running with that --listen, and keys that match?"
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
            elif reply.code == "version":
                raise wire.Refusal(
                    "version",
                    f"{self._endpoint} refused {_describe(message)}: {reply.message}; upgrade the server",
                )
            else:
                raise InputError(f"{self._endpoint} refused {_describe(message)}: {reply.message}")
        raise DeliveryError(
            f"{self._endpoint}: gave up on {_describe(message)} after {self._timeout_s:g} s: {cause}"
        )

    def close(self) -> None:
        if not self.closed:
            self._socket.disable_monitor()
        self._handshakes.close()
        self._socket.close()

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
