"""What the benchmarks of bayes share."""

import math
from collections.abc import Iterable

from halflie import Budget, Plan, Rig, Specimen, load_rig
from halflie.core.units import format_si
from halflie.studies import Trials, run_trials

CONFOCAL, SHAPED = load_rig("confocal"), load_rig("shaped")
SEED = 2017


def searches(
    rig: Rig,
    count: int,
    specimen: Specimen | None = None,
    strategy: str = "bayes",
    **options: object,
) -> Trials:
    """Simulated searches on all cores, from the benchmarks' one seed."""
    return run_trials(Plan(rig, strategy, options, Budget(), specimen or Specimen(), SEED), count)


def mean_time(runs: Trials) -> str:
    """The mean microscope time and its standard error."""
    error_s = runs.time_s.std(ddof=1) / math.sqrt(len(runs))
    return f"{format_si(runs.time_s.mean(), 's')} ± {100 * error_s / runs.time_s.mean():.0f}%"


def errors(runs: Trials) -> str:
    """The searches that gave a wrong box or none."""
    return f"{(runs.wrong | ~runs.found).sum()} of {len(runs):,}"


def print_heading(*headings: str) -> None:
    """Start a Markdown table."""
    print()
    print_row(headings)
    print_row(["---"] * len(headings))


def print_row(cells: Iterable[object]) -> None:
    """Print a row of a Markdown table at once, since the next may take minutes."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)
