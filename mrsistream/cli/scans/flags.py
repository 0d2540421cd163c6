"""The flags that say how a scan's shots combine."""

from typing import Annotated

import typer

from mrsistream.model.choices import EditChoice, SchemeChoice

SchemeFlag = Annotated[SchemeChoice, typer.Option(help="How the shots combine, whatever the file says.")]
EditFlag = Annotated[
    EditChoice, typer.Option(help="Which edit condition comes first, whatever the labels say.")
]
