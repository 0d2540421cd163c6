"""One MRD client, from its header to its close message, delivered as one scan."""

import socket
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from mrsistream.io.mrd.convert import Converter
from mrsistream.io.mrd.readout import LAST, Readout
from mrsistream.io.mrd.rules import MrdRules
from mrsistream.model.errors import InputError
from mrsistream.model.finding import advised
from mrsistream.model.scan import Transient
from mrsistream.stream.mrd import wire
from mrsistream.stream.zeromq.delivery import DeliveryError
from mrsistream.stream.zeromq.sender import Sender

POLL_S = 0.1
HEADER_WAIT_S = 60
SILENCE_S = 1800  # a scan can wait long for its operator

_FAREWELL_S = 1.0


class Session:
    def __init__(
        self,
        client: socket.socket,
        rules: MrdRules,
        endpoint: str,
        report: Callable[[str], None],
        stopped: Callable[[], bool],
    ) -> None:
        self._client, self._rules, self._endpoint = client, rules, endpoint
        self._report, self._stopped = report, stopped
        self._converter: Converter | None = None
        self._sender: Sender | None = None
        self._findings_told = 0
        self._deadline = time.monotonic() + HEADER_WAIT_S

    def run(self) -> None:
        """Whatever goes wrong is reported, and told to the client. What came before it is kept."""
        self._client.settimeout(POLL_S)
        cause = None
        try:
            self._take_scan()
        except (InputError, EOFError, OSError) as error:
            cause = str(error)
        except Exception as error:  # a scanner must not be left waiting, even by a fault of ours
            cause = f"internal error: {error!r:.200}"
        if cause is not None:
            with suppress(InputError, OSError):
                self._deliver(self._converter.flush() if self._converter else [])
            self._report(
                cause + ("; what came before is kept, as an incomplete scan" if self._sender else "")
            )
        if self._sender:
            self._sender.close()
        say_farewell(self._client, cause)

    def _take_scan(self) -> None:
        was_last = False
        try:
            for message in wire.messages(self._receive):
                if isinstance(message, Readout):
                    if self._converter is None:
                        raise InputError("a readout came before the header")
                    self._deliver(self._converter.add(message))
                    was_last = message.flagged(LAST)
                elif self._converter is None:
                    self._converter = Converter(message, self._rules)
                else:
                    raise InputError("a second header came; each scan needs a connection of its own")
        except (EOFError, ConnectionResetError):
            # The flag alone ends nothing, as Siemens' converter also sets it in mid-scan.
            if not was_last:
                raise
        if self._converter is None:
            return
        self._deliver(self._converter.flush())
        if self._sender is None:
            raise InputError("no raw readouts of a spectroscopy scan came; images cannot be used")
        self._insist(self._sender.end)

    def _deliver(self, transients: list[Transient]) -> None:
        converter = self._converter
        if converter is None or converter.header is None:
            return
        if self._sender is None:
            self._sender = Sender(self._endpoint)
            self._insist(
                partial(self._sender.start, converter.header, advised(converter.findings), uuid.uuid4().hex)
            )
        for finding in converter.findings[self._findings_told :]:
            self._report(str(finding))
        self._findings_told = len(converter.findings)
        for transient in transients:
            self._insist(partial(self._sender.send, transient))

    def _insist(self, step: Callable[[], object]) -> None:
        """MRD cannot ask for a readout again, so the client is kept waiting until there is room for it."""
        while True:
            try:
                step()
                return
            except DeliveryError as error:
                if self._stopped():
                    raise
                self._report(f"{error}; still trying")

    def _receive(self, size: int) -> bytes:
        if self._converter is not None:
            self._deadline = time.monotonic() + SILENCE_S
        while not self._stopped():
            if time.monotonic() > self._deadline:
                raise TimeoutError("the client fell silent" if self._converter else "no header came in time")
            with suppress(TimeoutError):
                return self._client.recv(size)
        raise ConnectionAbortedError("the server was stopped")


def say_farewell(client: socket.socket, cause: str | None, wait_s: float = _FAREWELL_S) -> None:
    """Send any error and the close message that a client waits for, and hang up."""
    with client, suppress(OSError):
        client.settimeout(wait_s)
        client.sendall((wire.text_message(f"ERROR mrsistream: {cause}") if cause else b"") + wire.CLOSE)
        client.shutdown(socket.SHUT_WR)
        # To close with bytes unread resets the connection, and the client may then never see the cause.
        deadline = time.monotonic() + wait_s
        while client.recv(2**16) and time.monotonic() < deadline:
            pass
