"""Listen for MRD clients, and let in only those that are allowed."""

import ipaddress
import os
import re
import socket
import threading
import time
from collections.abc import Callable, Sequence
from typing import Self

from mrsistream.io.mrd_rules import MrdRules
from mrsistream.model.errors import InputError
from mrsistream.stream.mrd_session import POLL_S, Session, say_farewell
from mrsistream.stream.sender import Sender

MAX_CLIENTS = 8

_STOP_WAIT_S = 2.0


class MrdServer:
    """Binds at once to "PORT" (on loopback) or "HOST:PORT". `allowed` holds IP addresses or networks."""

    def __init__(self, address: str, *, allowed: Sequence[str] = (), rules: MrdRules) -> None:
        host, port = _parse_address(str(address))
        self._allowed = [_parse_network(part) for text in allowed for part in text.split(",")]
        self._rules = rules
        if not host.is_loopback and not self._allowed:
            raise InputError(
                f"--mrd {address}: MRD has no authentication, so off loopback it needs a list of allowed "
                "addresses"
            )
        family = socket.AF_INET6 if host.version == 6 else socket.AF_INET
        try:
            self._listener = socket.create_server((str(host), port), family=family)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise InputError(f"--mrd {address}: cannot listen there: {cause}") from None
        self._listener.settimeout(POLL_S)
        self.address = f"{f'[{host}]' if host.version == 6 else host}:{self._listener.getsockname()[1]}"

    def run(
        self, connect: Callable[[], Sender], report: Callable[[str], None], stopped: Callable[[], bool]
    ) -> None:
        """Serve until `stopped()`. Each client has a thread, from which all three arguments are called."""
        threads: list[threading.Thread] = []
        last_refusal = None
        while not stopped():
            try:
                client, (peer, *_) = self._listener.accept()
            except TimeoutError:
                continue
            except OSError:  # a client that left at once, or no file descriptors for now
                time.sleep(POLL_S)
                continue
            threads = [thread for thread in threads if thread.is_alive()]
            if not self._allows(peer):
                refusal = f"MRD from {peer}: refused, as it is not among the allowed addresses"
                client.close()
            elif len(threads) >= MAX_CLIENTS:
                refusal = f"MRD from {peer}: refused, as {MAX_CLIENTS} clients are connected already"
                say_farewell(client, f"{MAX_CLIENTS} clients are connected already", POLL_S)
            else:
                refusal = None
                session = Session(client, self._rules, connect, _naming(peer, report), stopped)
                threads.append(threading.Thread(target=session.run, name="mrd-client", daemon=True))
                threads[-1].start()
            if refusal and refusal != last_refusal:  # one that keeps knocking must not fill the log
                report(refusal)
            last_refusal = refusal
        deadline = time.monotonic() + _STOP_WAIT_S
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def close(self) -> None:
        self._listener.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _allows(self, peer: str) -> bool:
        address = ipaddress.ip_address(peer)
        return any(address in network for network in self._allowed) if self._allowed else address.is_loopback


def _naming(peer: str, report: Callable[[str], None]) -> Callable[[str], None]:
    return lambda text: report(f"MRD from {peer}: {text}")


def _parse_address(address: str) -> tuple[ipaddress.IPv4Address | ipaddress.IPv6Address, int]:
    host, _, port = address.strip().removeprefix("tcp://").rpartition(":")
    try:
        if re.fullmatch(r"[0-9]{1,5}", port) and int(port) < 2**16:
            return ipaddress.ip_address("127.0.0.1" if host in ("", "localhost") else host.strip("[]")), int(
                port
            )
    except ValueError:
        pass
    raise InputError(f"--mrd {address}: should be a port such as 9002, or an IP address, a colon and a port")


def _parse_network(text: str) -> ipaddress.IPv4Network | ipaddress.IPv6Network:
    try:
        network = ipaddress.ip_network(text.strip())
    except ValueError:
        raise InputError(
            f"allowed MRD address {text!r:.60}: should be an IP address, or a network such as 192.168.2.0/24"
        ) from None
    if network.prefixlen == 0:
        raise InputError(f"allowed MRD address {text}: would let everyone in")
    return network
