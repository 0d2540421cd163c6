"""`mrsistream keys`"""

from pathlib import Path
from typing import Annotated

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json


def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder for `serve --keys`.")],
    client: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A machine or program to admit; repeatable. Default: client."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make the keys that let other machines reach the server.

    Run it again to admit more clients. It never replaces a key.

    \b
    Example:
      mrsistream keys keys --client scanner
      mrsistream serve --store scans --keys keys --listen tcp://192.0.2.10:5770
      mrsistream send svs.dat --key scanner.key --to tcp://192.0.2.10:5770
    """
    from mrsistream.stream.zeromq.keys import make_keys

    made = make_keys(folder, client or ["client"])
    server, *clients = made
    if as_json:
        new = [str(path) for path in made if made[path]]
        print_json({"server": str(server), "clients": [str(path) for path in clients], "new": new})
        return
    uses = {server: "stays here, for `serve --keys`"}
    uses |= dict.fromkeys(clients, "move it to that client, for `--key`")
    print_fields({str(path): f"new: {uses[path]}" if made[path] else "made before" for path in made})
