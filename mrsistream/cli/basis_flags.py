"""The flags that choose a basis set, which `fit` and `mrsi maps` share."""

from pathlib import Path
from typing import Annotated

import typer

from mrsistream.model.errors import InputError

BasisFlag = Annotated[
    Path | None,
    typer.Option(
        "--basis", metavar="BASIS", help="An LCModel .basis file or an FSL-MRS folder; else one is simulated."
    ),
]
SequenceFlag = Annotated[
    str | None, typer.Option(metavar="NAME|FILE", help="The sequence to simulate, in place of a guess.")
]
EchoTimeFlag = Annotated[
    float | None, typer.Option(metavar="MS", help="The echo time, if the file lacks it or errs.")
]


def check_basis_flags(basis: Path | None, te_ms: float | None, **simulated: str | None) -> None:
    """`simulated` holds the flags, by name, that say what to simulate."""
    for flag, value in simulated.items():
        if basis and value:
            raise InputError(f"--{flag} says what to simulate, so it does not go with --basis")
    if te_ms is not None and not 1 <= te_ms <= 5000:
        raise InputError(f"--te: should be in ms, from 1 to 5000 (got {te_ms:g})")
