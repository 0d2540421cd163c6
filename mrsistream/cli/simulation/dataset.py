"""`mrsistream dataset`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mrsistream.cli.output import JsonFlag, print_fields, print_json
from mrsistream.jobs.progress import progress_bar
from mrsistream.model.errors import InputError


def dataset(
    recipe: Annotated[str, typer.Argument(metavar="RECIPE", help="A TOML file, or a shipped recipe's name.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.h5", help="The file to make.")],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Work on the Dask cluster with this scheduler.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Subjects to simulate at once. Default: one per core.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Draw many labelled scans from a recipe into one HDF5 file.

    The file appears once it is whole. After an interruption, the same command carries on.

    \b
    Example:
      mrsistream dataset head-artefacts -o heads.h5
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs: must be 1 or more (got {jobs})")

    from mrsistream.dataset.make import make_dataset
    from mrsistream.dataset.recipe import load_recipe

    loaded = load_recipe(recipe)
    try:
        with progress_bar() as progress:
            task = progress.add_task("checking", total=loaded.count)

            def show(stage: str, scans: int) -> None:
                if stage != progress.tasks[0].description:
                    progress.reset(task, description=stage, completed=scans)
                    progress.advance(task, 0)  # scans come in bursts: time them from here
                progress.update(task, completed=scans)

            made = make_dataset(loaded, output, scheduler=scheduler, jobs=jobs, on_progress=show)
    except KeyboardInterrupt:
        print("interrupted: the finished scans are kept, and the same command carries on", file=sys.stderr)
        raise typer.Exit(130) from None

    kept, size_bytes = loaded.count - made, output.stat().st_size
    if as_json:
        counts = {"scans": loaded.count, "subjects": loaded.subjects, "made": made, "kept": kept}
        print_json({"file": str(output), **counts, "size_bytes": size_bytes})
    else:
        print_fields(
            {
                "Scans": f"{loaded.count}" + (f", {kept} of them from an earlier run" if kept else ""),
                "Subjects": loaded.subjects,
                "Stored as": f"{output} ({size_bytes / 1e6:.1f} MB)",
            }
        )
