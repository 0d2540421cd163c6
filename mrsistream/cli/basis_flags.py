"""The flags that choose a basis set, which `fit` and `mrsi maps` share."""

from pathlib import Path
from typing import Annotated

import typer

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
