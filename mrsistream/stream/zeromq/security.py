"""Who may reach a ZeroMQ socket: this machine alone, or the holders of admitted CURVE keys."""

import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from weakref import WeakKeyDictionary

import zmq

from mrsistream.model.errors import InputError
from mrsistream.stream.addresses import is_loopback, split_endpoint
from mrsistream.stream.zeromq.keys import SERVER_FILE, admitted_keys, read_keys

_Judge = Callable[[bytes, str], bool]
_judges: WeakKeyDictionary[zmq.Context[zmq.Socket[bytes]], dict[bytes, _Judge]] = WeakKeyDictionary()
"""ZeroMQ allows one handler of handshakes in a context. A socket's domain picks its judge."""


class Guard:
    """`keys` is a folder that `mrsistream keys` made. `report` is called on another thread."""

    def __init__(self, keys: Path | None = None, report: Callable[[str], None] = lambda _: None) -> None:
        self._secret = read_keys(keys / SERVER_FILE, "secret")[0] if keys else None
        self._admitted = admitted_keys(keys) if keys else frozenset()
        self._report = report

    def bind(self, socket: zmq.Socket[bytes], endpoint: str) -> str:
        """Return the endpoint with the port that was chosen. Keys apply on loopback too."""
        host, port = split_endpoint(endpoint)
        if self._secret is not None:
            domain = uuid.uuid4().hex.encode()
            _judges_of(socket.context)[domain] = self._admits
            socket.zap_domain = domain
            socket.curve_secretkey = self._secret
            socket.curve_server = True
        elif not is_loopback(host):
            raise InputError(
                f"{endpoint}: without keys the server listens only on loopback (127.0.0.1); "
                "make them with `mrsistream keys DIR`, and add --keys DIR"
            )
        socket.ipv6 = "[" in host
        try:
            socket.bind(f"tcp://{host}:{port or '*'}")
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno or 0)
            if error.errno == zmq.EADDRINUSE:
                cause += "; stop the server that has it, or name another port with --listen or --publish"
            raise InputError(f"{endpoint}: cannot listen there: {cause}") from None
        return socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def _admits(self, key: bytes, peer: str) -> bool:
        if key not in self._admitted:
            self._report(f"refused a connection from {peer}: its key is not admitted")
        return key in self._admitted


def _judges_of(context: zmq.Context[zmq.Socket[bytes]]) -> dict[bytes, _Judge]:
    if context not in _judges:
        # Bound before any other socket is: with no handler, ZeroMQ admits every key.
        socket: zmq.Socket[bytes] = zmq.Socket(context, zmq.REP)
        socket.linger = 0
        socket.bind("inproc://zeromq.zap.01")
        _judges[context] = {}
        threading.Thread(target=_answer_handshakes, args=(socket, _judges[context]), daemon=True).start()
    return _judges[context]


def _answer_handshakes(socket: zmq.Socket[bytes], judges: dict[bytes, _Judge]) -> None:
    """ZeroMQ RFC 27. Unlike pyzmq's authenticator, it ends with its context, whoever owns that."""
    while True:
        try:
            version, request, domain, peer, _, mechanism, *keys = socket.recv_multipart()
            judge = judges.get(domain)
            admitted = judge and mechanism == b"CURVE" and judge(keys[0], peer.decode(errors="replace"))
            socket.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])
        except zmq.ContextTerminated:  # after any other error the socket stays bound, and no one gets in
            socket.close()
            return
