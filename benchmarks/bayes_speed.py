"""How long bayes takes to decide, and what a field of ten times the side costs.

A decision is all of `Search.tell`: weighing one block's counts and planning the next. Starting a
search is counted in the share, apart from the first on each rig, which also chooses the window.
"""

import time
from threading import Event

import numpy as np
import psutil
from bayes_support import CONFOCAL, SEED, SHAPED, print_heading, print_row

from halflie import Plan, Rig, Specimen
from halflie.run.instrument import open_instrument

SEARCHES = {
    "`confocal`": (CONFOCAL, 60, Specimen()),
    "`shaped`": (SHAPED, 300, Specimen()),
    "`confocal`, 500 µm": (CONFOCAL.replace(field_hi=(500.0, 500.0)), 2, Specimen()),
    "`shaped`, 500 µm": (SHAPED.replace(field_hi=(500.0, 500.0)), 10, Specimen()),
    "`confocal`, 500 µm, empty": (CONFOCAL.replace(field_hi=(500.0, 500.0)), 1, Specimen.at()),
}


def measure(rig: Rig, count: int, specimen: Specimen) -> tuple[list[float], float, float, int, int]:
    """Each decision's seconds, all the seconds of deciding and of the microscope, the queries and
    the most memory in bytes."""
    Plan(rig, "bayes").new_search()
    decisions_s, starting_s, microscope_s, queries, most_bytes = [], 0.0, 0.0, 0, 0
    for seed in range(SEED, SEED + count):
        plan = Plan(rig, "bayes", specimen=specimen, seed=seed)
        simulator, began = open_instrument(plan), time.perf_counter()
        search = plan.new_search()
        starting_s += time.perf_counter() - began
        while not search.done:
            readout = simulator.run(search.ask(), Event())
            began = time.perf_counter()
            search.tell(readout)
            decisions_s.append(time.perf_counter() - began)
        microscope_s, queries = microscope_s + search.time_s, queries + search.queries
        most_bytes = max(most_bytes, psutil.Process().memory_info().rss)
        del search
    return decisions_s, starting_s + sum(decisions_s), microscope_s, queries, most_bytes


def main() -> None:
    """Print a row of wall-clock figures for each of `SEARCHES`."""
    print_heading("Rig", "Median decision", "Share of search time", "An exposure", "Process memory")
    for name, (rig, count, specimen) in SEARCHES.items():
        decisions_s, deciding_s, microscope_s, queries, most_bytes = measure(rig, count, specimen)
        print_row(
            [
                name,
                f"{1e3 * np.median(decisions_s):.2f} ms",
                f"{deciding_s / microscope_s:.1%}",
                f"{1e6 * sum(decisions_s) / queries:.2f} µs",
                f"{most_bytes / 1e6:.0f} MB",
            ]
        )


if __name__ == "__main__":
    main()
