"""`mrsistream mrsi`."""

import typer

from mrsistream.cli import mrsi_denoise, mrsi_maps, mrsi_separate

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Analyse grids of voxels.")
app.command()(mrsi_maps.maps)
app.command()(mrsi_denoise.denoise)
app.command()(mrsi_separate.separate)
