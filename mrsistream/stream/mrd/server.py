"""Listen for MRD clients, and let in only those that are allowed."""

import ipaddress
import threading
import time
from collections.abc import Callable, Sequence
from typing import Self

from mrsistream.io.mrd.rules import MrdRules
from mrsistream.model.errors import InputError
from mrsistream.stream.addresses import is_loopback, join_address, listen, split_address
from mrsistream.stream.mrd.session import POLL_S, Session, say_farewell

MAX_CLIENTS = 8

_STOP_WAIT_S = 2.0


class MrdServer:
    """Binds at once to "PORT" (on loopback) or "HOST:PORT". `allowed` holds IP addresses or networks."""

    def __init__(self, address: str, *, allowed: Sequence[str] = (), rules: MrdRules) -> None:
        host, port = split_address(address, "--mrd")
        self._allowed = [_parse_network(part) for text in allowed for part in text.split(",")]
        self._rules = rules
        if not is_loopback(host) and not self._allowed:
            raise InputError(
                f"--mrd {address}: MRD has no authentication, so off loopback it needs a list of allowed "
                "addresses"
            )
        self._listener = listen(host, port, "--mrd")
        self._listener.settimeout(POLL_S)
        self.address = join_address(*self._listener.getsockname()[:2])

    def run(self, endpoint: str, report: Callable[[str], None], stopped: Callable[[], bool]) -> None:
        """Serve until `stopped()`. Each client has a thread, from which `report` and `stopped` are called."""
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
                session = Session(client, self._rules, endpoint, _naming(peer, report), stopped)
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
