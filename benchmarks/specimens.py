"""What find all lists on generated specimens of many kinds, told only the rig's figures."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import halflie

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))
from support_survey import KINDS

FIELDS = 6


def main():
    print("| Specimen | Found | False | Listed twice | Mean time |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for number, kind in enumerate(KINDS):
            scores, times_s = [], []
            for seed in range(1000, 1000 + FIELDS):
                field = kind(np.random.default_rng([seed, number]))
                result = halflie.Runner(field.plan(Path(folder), seed=seed)).run()
                scores.append(field.score(result.emitters))
                times_s.append(result.time_s)
            due, found, false, twice = np.sum(scores, axis=0)
            cells = (kind.__doc__, f"{found} of {due}", false, twice, f"{np.mean(times_s):.1f} s")
            print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
