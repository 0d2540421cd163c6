"""The ZeroMQ way into the intake."""

import uuid
from collections.abc import Callable, Iterator
from typing import Self

import zmq

from mrsistream.model.errors import InputError
from mrsistream.stream import wire
from mrsistream.stream.events import Event, Problem
from mrsistream.stream.intake import Intake
from mrsistream.stream.zeromq.security import Guard

_POLL_MS = 20
_QUEUE = 8  # messages held per sender before TCP makes it wait


class Server:
    """Binds at once; `endpoint` then holds the port that was chosen."""

    def __init__(self, endpoint: str, guard: Guard | None = None) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._sockets = [_router(self._context), _router(zmq.Context.instance())]
        outer, inner = self._sockets
        try:
            self.endpoint = (guard or Guard()).bind(outer, endpoint)
        except InputError:
            self.close()
            raise
        self.inner_endpoint = f"inproc://mrsistream-{uuid.uuid4().hex}"
        """For threads of this process. It needs no key, and no one else can reach it."""
        inner.bind(self.inner_endpoint)

    def run(self, intake: Intake, stopped: Callable[[], bool]) -> Iterator[Event]:
        """Answer senders and yield what happens, until `stopped()`."""
        poller = zmq.Poller()
        for socket in self._sockets:
            poller.register(socket, zmq.POLLIN)
        while not stopped():
            for socket, _ in poller.poll(0 if intake.behind else _POLL_MS):
                peer, *frames = socket.recv_multipart(copy=False)
                try:
                    reply = intake.receive(wire.decode([frame.buffer for frame in frames]))
                except wire.Refusal as refusal:
                    reply = wire.Reply(type="error", code=refusal.code, message=str(refusal))
                    yield Problem(f"refused a message: {refusal}")
                # A ROUTER never blocks: it drops the reply to a sender that has gone or does not read.
                socket.send_multipart([peer, reply.encode()])
            yield from intake.advance()

    def close(self) -> None:
        for socket in self._sockets:
            socket.close()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _router(context: zmq.Context[zmq.Socket[bytes]]) -> zmq.Socket[bytes]:
    socket = context.socket(zmq.ROUTER)
    socket.linger = 200
    socket.rcvhwm = _QUEUE
    socket.maxmsgsize = wire.MAX_FRAME_BYTES
    return socket
