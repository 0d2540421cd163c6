"""CURVE key files: making them and reading them. docs/reference/security.md gives the layout."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

import zmq
from zmq.utils import z85

from mrsistream.io.names import WINDOWS_DEVICE
from mrsistream.model.errors import InputError

VERSION = 1
SERVER_FILE = "server.secret"
_ADMITTED = "admitted"
_MAX_FILE_BYTES = 4096


def make_keys(folder: Path, clients: Sequence[str]) -> dict[Path, bool]:
    """Make whatever keys are missing, and never replace one. Gives each private file, and if it is new."""
    for name in clients:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
            raise InputError(
                f"--client: use up to 64 letters, digits, hyphens and underscores (got {name!r})"
            )
        if WINDOWS_DEVICE.fullmatch(name.lower()):
            raise InputError(f"--client: Windows allows no file named {name}.key; choose another name")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: the keys need a folder")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    (folder / _ADMITTED).mkdir(exist_ok=True)
    server = folder / SERVER_FILE
    made = {server: not server.exists()}
    if made[server]:
        _write(server, _pair())
    (server_public,) = read_keys(server, "public")
    for name in dict.fromkeys(clients):
        private, admitted = folder / f"{name}.key", folder / _ADMITTED / f"{name}.public"
        made[private] = not (private.exists() or admitted.exists())  # the private file may have been moved
        if made[private]:
            pair = _pair()
            _write(private, pair | {"server": server_public.decode()})
            _write(admitted, {"public": pair["public"]})
    return made


def admitted_keys(folder: Path) -> frozenset[bytes]:
    """The public keys of the clients, as the 32 bytes that a handshake shows."""
    files = sorted((folder / _ADMITTED).glob("*.public"))
    if not files:
        raise InputError(f"{folder}: admits no client; add one with `mrsistream keys DIR --client NAME`")
    return frozenset(z85.decode(read_keys(file, "public")[0]) for file in files)


def read_keys(path: Path, *names: str) -> list[bytes]:
    """The named keys of a file, in Z85. An error never quotes the file, which may hold a secret."""
    if not path.is_file():
        raise InputError(f"{path}: not a key file; `mrsistream keys DIR` makes them")
    try:
        with path.open("rb") as file:
            fields = json.loads(file.read(_MAX_FILE_BYTES))
        version = fields["version"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: not a key file that `mrsistream keys` made") from None
    if version != VERSION:
        raise InputError(f"{path}: version: this release reads key files of version {VERSION}")
    for name in names:
        if not _is_key(fields.get(name)):
            raise InputError(f"{path}: {name}: missing or damaged; a client needs its own NAME.key")
    return [fields[name].encode() for name in names]


def _is_key(text: object) -> bool:
    try:
        return isinstance(text, str) and len(text) == 40 and len(z85.decode(text.encode())) == 32
    except Exception:  # KeyError or struct.error, by the kind of damage
        return False


def _pair() -> dict[str, str]:
    public, secret = zmq.curve_keypair()
    return {"public": public.decode(), "secret": secret.decode()}


def _write(path: Path, keys: dict[str, str]) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)  # private from its first moment
    try:
        with os.fdopen(descriptor, "w", encoding="ascii") as file:
            file.write(json.dumps({"version": VERSION, **keys}, indent=2) + "\n")
    except OSError:
        path.unlink()
        raise
