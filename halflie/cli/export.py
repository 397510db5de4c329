"""`halflie export`."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from ..log import export_log


def export(
    log: Annotated[Path, typer.Argument(help="The log of a search.", show_default=False)],
    out: Annotated[Path, typer.Argument(help="A .csv, .json, .h5 or .pdf file to write.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace OUT.")] = False,
) -> None:
    """Export a log as a table of exposures, or as a one-page PDF report."""
    with Progress(
        console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("Exporting", total=1)
        export_log(log, out, overwrite, lambda done: bar.update(task, completed=done))
    print(f"Wrote {out}")
