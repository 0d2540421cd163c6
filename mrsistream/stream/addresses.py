"""Network addresses as a user types them."""

import ipaddress
import re
import socket

from mrsistream.model.errors import InputError
from mrsistream.stream import DEFAULT_ENDPOINT

_LOOPBACK = "127.0.0.1"
_PORTS = 2**16


def split_endpoint(endpoint: str) -> tuple[str, int]:
    """The host and port of a ZeroMQ endpoint. IPv6 keeps its brackets, and port 0 is any free one."""
    match = re.fullmatch(r"tcp://(.+):(?:\*|([0-9]{1,5}))", str(endpoint))
    if not match or (port := int(match[2] or 0)) >= _PORTS:
        raise InputError(f"{endpoint}: not an endpoint such as {DEFAULT_ENDPOINT}")
    return _LOOPBACK if match[1] == "localhost" else match[1], port


def split_address(address: str, flag: str) -> tuple[str, int]:
    """The host and port of "HOST:PORT", or of "PORT" on loopback."""
    match = re.fullmatch(r"(?:tcp://)?(?:(\[[0-9a-fA-F:.]+\]|[\w.-]+):)?([0-9]{1,5})", address.strip())
    if not match or (port := int(match[2])) >= _PORTS:
        raise InputError(f"{flag} {address}: not a port or an address such as 8000 or 127.0.0.1:8000")
    return _LOOPBACK if match[1] in (None, "localhost") else match[1].strip("[]"), port


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """None for a name."""
    try:
        return ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    """No name is: it could lead anywhere."""
    address = ip_address(host)
    return address is not None and address.is_loopback


def listen(host: str, port: int, flag: str) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        # Not os.strerror, which knows none of Windows' socket errors.
        cause = str(error.strerror).partition(" (while")[0]
        raise InputError(f"{flag} {join_address(host, port)}: cannot listen there: {cause}") from None
