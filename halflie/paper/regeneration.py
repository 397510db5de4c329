"""Working everything out, and writing it into a folder."""

import csv
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from ..core.errors import InputError
from ..files.textfile import PathLike, replacing, write_text
from .claims import Claim, claims
from .figures import FIGURES
from .simulations import PAPER_TRIALS, Simulations
from .tables import TABLES, Row

_FIGURE_SUFFIXES = (".png", ".pdf")
# By taste: the widest figures come to 1,650 pixels.
_DOTS_PER_INCH = 150


class Regenerated(NamedTuple):
    """`tables` is keyed by the stem of each one's file."""

    tables: dict[str, list[Row]]
    claims: list[Claim]
    files: list[Path]


def regenerate(
    folder: PathLike,
    *,
    trials: int = PAPER_TRIALS,
    seed: int = 0,
    threads: int | None = None,
    overwrite: bool = False,
    progress: Callable[[str], None] = lambda name: None,
) -> Regenerated:
    """Write the tables and claims as CSV, and the figures as PNG and PDF.

    `progress` is told the name of each as work on it begins.
    """
    simulations, out = Simulations(trials, seed, threads), Path(folder)
    files = [out / f"{name}.csv" for name in (*TABLES, "claims")]
    files += [out / f"{name}{suffix}" for name in FIGURES for suffix in _FIGURE_SUFFIXES]
    _prepare(out, [] if overwrite else files)
    tables = {}
    for name, make in TABLES.items():
        progress(name)
        tables[name] = list(make(simulations))
        _write_csv(out / f"{name}.csv", tables[name])
    for name, draw in FIGURES.items():
        progress(name)
        figure = draw(simulations)
        for suffix in _FIGURE_SUFFIXES:
            with replacing(out / f"{name}{suffix}", overwrite=True) as scratch:
                figure.savefig(scratch, dpi=_DOTS_PER_INCH)
    progress("claims")
    checked = claims(simulations)
    _write_csv(out / "claims.csv", checked)
    return Regenerated(tables, checked, files)


def _prepare(folder: Path, must_be_new: Sequence[Path]) -> None:
    """Refuse before any work is done, and not halfway through."""
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, not a folder.")
        if taken := next((file for file in must_be_new if file.exists()), None):
            raise InputError(f"{taken} already exists; choose another folder, or ask to overwrite.")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror or error}.") from error


def _write_csv(file: Path, rows: Sequence[Row] | Sequence[Claim]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(rows[0]._fields)
    writer.writerows([_as_cell(value) for value in row] for row in rows)
    write_text(file, text.getvalue(), overwrite=True)


def _as_cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.8g}" if isinstance(value, float) else value
