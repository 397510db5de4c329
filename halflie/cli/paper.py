"""`halflie paper`: the paper's tables, figures and claims, regenerated."""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.console import Console
from typer import Option

from .options import JsonFlag, emit_json

if TYPE_CHECKING:
    from ..paper import Regenerated


def paper(
    out: Annotated[Path, Option(help="The folder to write into.", metavar="DIR")],
    trials: Annotated[int, Option(help="Searches for each entry of a table.")] = 1_000_000,
    seed: Annotated[int, Option(help="Another seed gives other simulated values.")] = 0,
    threads: Annotated[int | None, Option(help="All cores by default.", show_default=False)] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier output.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Regenerate the paper's tables and figures, and check its claims."""
    # Deferred, so that `halflie --help` does not load Matplotlib.
    from ..paper import regenerate

    with Console(stderr=True, quiet=not sys.stderr.isatty()).status("") as status:
        made = regenerate(
            out,
            trials=trials,
            seed=seed,
            threads=threads,
            overwrite=overwrite,
            progress=lambda name: status.update(f"Working on {name}"),
        )
    if as_json:
        emit_json(
            {
                "files": [str(file) for file in made.files],
                "tables": {name: [r._asdict() for r in rows] for name, rows in made.tables.items()},
                "claims": [claim._asdict() for claim in made.claims],
            }
        )
    else:
        print(f"{_summary(made)}\n\nWrote {len(made.files)} files in {out}")


def _summary(made: "Regenerated") -> str:
    lines = ["Printed numbers that agree with the exact ones:"]
    for name, rows in made.tables.items():
        differing = Counter(row.quantity for row in rows if not row.agrees)
        kinds = ", ".join(f"{quantity} {count}" for quantity, count in differing.items())
        tally = f"{len(rows) - differing.total():>3} of {len(rows):<3}"
        lines.append(f"  {name:<38}{tally}{f'  (differ: {kinds})' if kinds else ''}")
    failed = [claim for claim in made.claims if claim.holds is False]
    unjudged = [claim for claim in made.claims if claim.holds is None]
    lines.append(f"\nClaims in prose: {len(failed)} of {len(made.claims) - len(unjudged)} fail.")
    lines += [f"  {claim.claim}\n    Found: {claim.found}" for claim in failed]
    lines.append("\nClaims that state no figure, and so have no verdict:")
    lines += [f"  {claim.claim}\n    Found: {claim.found}" for claim in unjudged]
    return "\n".join(lines)
