"""`planned` beside the floor and the best equal q, its planning time and its kernel's speed.

The means are exact, and each is checked against the compiled kernel.
"""

import math
import time

import numpy as np

from halflie import Plan, ideal_rig, theory
from halflie.studies import run_trials, simulate

LOSSES = (0, 0.01, 0.1, 0.3, 0.5, 0.9, 0.99, 0.999)
PRECISIONS = (1e-3, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12)
CHECK_TRIALS = 200_000
SPEED_TRIALS = 2_000_000
LIVE_TRIALS = 200
SEED = 1


def print_table(title: str, headings: list[str], rows: list[list[str]]) -> None:
    print(f"\n## {title}\n")
    for row in (headings, ["---"] * len(headings), *rows):
        print(f"| {' | '.join(row)} |")


def planned_mean(alpha: float, precision: float, dims: int = 1) -> float:
    return Plan(ideal_rig(alpha, precision, dims), "planned").new_search().expected_cost.queries


def grid() -> None:
    rows, deviations, wrong = [], [], 0
    for alpha in LOSSES:
        row = [f"{alpha:g}"]
        for precision in PRECISIONS:
            floor, mean = theory.floor_queries(alpha, precision), planned_mean(alpha, precision)
            q = theory.best_q(alpha, precision)[0]
            equal = theory.mean_queries(q, alpha, precision)
            row.append(f"**{mean / floor:.3f}** {equal / floor:.3f} ({q})")
            run = simulate(Plan(ideal_rig(alpha, precision), "planned", seed=SEED), CHECK_TRIALS)
            deviations.append((run.queries.mean - mean) / run.queries.std * math.sqrt(run.trials))
            wrong += run.queries.wrong
        rows.append(row)
    title = "Mean queries over the floor, one axis: **planned**, best equal q (that q)"
    print_table(title, ["alpha", *(f"{each:.0e}".replace("-0", "-") for each in PRECISIONS)], rows)
    print(
        f"\nThe kernel ran {len(deviations) * CHECK_TRIALS:,} searches over this grid: {wrong} "
        f"wrong, and no mean over {max(map(abs, deviations)):.1f} standard errors from the exact."
    )


def worst_cases() -> None:
    """A precision just short of needing one cell fewer has the lowest floor for its cells."""
    losses = [*(np.arange(50) / 50).tolist(), 0.001, 0.99, 0.995, 0.999]
    few_cells = [1 / (cells + 1e-6) for cells in (1000, 1010, 1024, 1050, 1100, 1200, 1400)]
    rows = []
    for dims, steps in ((1, 46), (2, 10), (3, 4)):
        precisions = few_cells[: 7 if dims == 1 else 1] + np.logspace(-3, -12, steps).tolist()
        cases, longest_s = [], 0.0
        for alpha in losses:
            for precision in precisions:
                began_s = time.thread_time()
                mean = planned_mean(alpha, precision, dims)
                longest_s = max(longest_s, time.thread_time() - began_s)
                ratio = (mean - 1) / theory.floor_queries(alpha, precision, dims)
                cases.append((ratio, alpha, precision))
        ratio, alpha, precision = max(cases)
        where = f"alpha {alpha:g}, precision {precision:.3g}"
        rows.append([str(dims), f"{len(cases):,}", f"{ratio:.4f}", where, f"{longest_s * 1e3:.0f}"])
    headings = ["Axes", "Settings", "Worst (mean - 1) / floor", "At", "Longest planning (ms)"]
    print_table("The target of 1.02, over a fine grid", headings, rows)


def speeds() -> None:
    rig, rates = ideal_rig(0.99, 1e-10), {}
    for name, plan in (
        ("qsection", Plan(rig, "qsection", {"q": 3})),
        ("planned", Plan(rig, "planned")),
    ):
        began_s = time.process_time()
        simulate(plan, SPEED_TRIALS, workers=1)
        rates[name] = SPEED_TRIALS / (time.process_time() - began_s)
    began_s = time.process_time()
    run_trials(Plan(rig, "planned"), LIVE_TRIALS, workers=1)
    live = LIVE_TRIALS / (time.process_time() - began_s)
    rows = [
        [name, f"{rate:,.0f}", f"{rate / live:,.0f}"]
        for name, rate in (
            ("planned, live loop", live),
            ("planned, kernel", rates["planned"]),
            ("trisection, kernel", rates["qsection"]),
        )
    ]
    headings = ["alpha 0.99, precision 1e-10", "Searches a second", "Times the live loop"]
    print_table("Speed on one core", headings, rows)


if __name__ == "__main__":
    grid()
    worst_cases()
    speeds()
