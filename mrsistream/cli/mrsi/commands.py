"""`mrsistream mrsi`."""

import typer

from mrsistream.cli.mrsi import denoise, maps, separate

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Analyse grids of voxels.")
app.command()(maps.maps)
app.command()(denoise.denoise)
app.command()(separate.separate)
