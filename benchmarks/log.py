"""The log under load: ten million exposures, and a hundred kills at random moments.

Each part runs in a process of its own, so that its peak of memory is its own.
"""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from halflie import Block, Exposures, Plan, Runner, Specimen, load_rig
from halflie.control import RunControl
from halflie.log import LogWriter, export_log, open_log

EXPOSURES = 10_000_000
BLOCK = 10_000
KILLS = 100
PROMISED_LOSS_S = 0.25


def write(path: str, exposures: str) -> float:
    """Sweeps of a 250 x 200 grid with Poisson counts, in blocks of a tenth of a second."""
    random = np.random.default_rng(0)
    grid = np.mgrid[0:50:250j, 0:50:200j].reshape(2, -1).T
    started = time.perf_counter()
    writer = LogWriter(path, Plan(load_rig("confocal"), "raster", seed=0))
    for index, first in enumerate(range(0, int(exposures), BLOCK)):
        block = Block.points(grid[first % len(grid) :][:BLOCK], 1e-5)
        end_s = (first + 1 + np.arange(BLOCK)) * 1e-5
        while writer.lagging:
            time.sleep(0.001)
        writer.record(Exposures(index, first, block, random.poisson(0.05, BLOCK), end_s))
    writer.close()
    return time.perf_counter() - started


def read_end(path: str) -> float:
    started = time.perf_counter()
    with open_log(path) as log:
        log.table(log.queries - 1000, log.queries)
    return time.perf_counter() - started


def export(path: str, suffix: str) -> float:
    started = time.perf_counter()
    export_log(path, Path(path).with_suffix(suffix))
    elapsed_s = time.perf_counter() - started
    Path(path).with_suffix(suffix).unlink()
    return elapsed_s


class Announcer:
    """A recorder that prints how far the search has got, and when."""

    lagging = False

    def record(self, exposures: Exposures) -> None:
        print(exposures.first_query + len(exposures), time.time(), flush=True)

    def finish(self, result: object) -> None:
        pass


def search(path: str, speed: str) -> float:
    """Hours of a raster over an empty field."""
    rig = load_rig("confocal").replace(field_hi=(200.0, 200.0))
    plan = Plan(rig, "preview", {"pixels": 4096, "dwell_s": 1e-5}, specimen=Specimen.at(), seed=0)
    runner = Runner(plan, [Announcer()], control=RunControl(float(speed)))
    print("ready", flush=True)
    runner.recorders.append(LogWriter(path, plan))
    return runner.run().time_s


def start(job: str, *arguments: object) -> subprocess.Popen[str]:
    command = [sys.executable, __file__, job, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def measure(job: str, *arguments: object) -> tuple[float, float]:
    """The seconds that a job took, and its peak of memory in MB."""
    peak = 0
    with start(job, *arguments) as process:
        watched = psutil.Process(process.pid)
        while process.poll() is None:
            try:
                peak = max(peak, watched.memory_info().rss)
            except psutil.NoSuchProcess:
                break
            time.sleep(0.005)
        return json.loads(process.communicate()[0]), peak / 1e6


def load(folder: Path) -> None:
    short, long = folder / "short.halflie", folder / "long.halflie"
    print("| Step | 1e7 exposures | over 2e5 | Peak memory | over 2e5 |\n|---|---|---|---|---|")
    steps = {
        "Write": ("write", (EXPOSURES // 50,), (EXPOSURES,)),
        "Open, and read the last 1,000": ("read_end", (), ()),
        **{f"Export {each}": ("export", (each,), (each,)) for each in (".h5", ".csv", ".pdf")},
    }
    for name, (job, for_short, for_long) in steps.items():
        short_s, short_mb = measure(job, short, *for_short)
        long_s, long_mb = measure(job, long, *for_long)
        print(
            f"| {name} | {long_s:.3g} s | {long_s / short_s:.1f}× "
            f"| {long_mb:.0f} MB | {long_mb / short_mb:.2f}× |",
            flush=True,
        )
    print(f"\nThe log takes {long.stat().st_size / EXPOSURES:.1f} bytes an exposure.\n")


def kill_once(path: Path, speed: float, after_s: float) -> float | None:
    """How long before the kill the first missing exposure was reported. None if no log began."""
    with start("search", path, speed) as process:
        assert process.stdout is not None
        process.stdout.readline()
        time.sleep(after_s)
        killed_at = time.time()
        process.kill()
        reports = [line.split() for line in process.stdout if line.endswith("\n")]
    if not reports and not path.exists():
        return None
    with open_log(path) as log:
        if sum(map(len, log.tables())) != log.queries or log.status != "interrupted":
            raise SystemExit(f"{path.name} is not whole.")
        missing = (float(at) for queries, at in reports if int(queries) > log.queries)
        return max(killed_at - next(missing, killed_at), 0.0)


def kills(folder: Path) -> None:
    print("| Pace | Kills | Before a log began | Logs that open | Median loss | Worst loss |")
    print("|---|---|---|---|---|---|")
    random, worst_s = np.random.default_rng(1), 0.0
    for name, speed in (("real time", 1.0), ("full speed", np.inf)):
        paths = [folder / f"{name} {number}.halflie" for number in range(KILLS // 2)]
        # Squaring puts many kills into the first moments, while the file is being made.
        delays_s = 0.6 * random.random(len(paths)) ** 2
        with ThreadPoolExecutor(2 if speed == 1 else 1) as pool:
            outcomes = list(pool.map(kill_once, paths, [speed] * len(paths), delays_s))
        losses_s = [each for each in outcomes if each is not None]
        worst_s = max(worst_s, *losses_s)
        print(
            f"| {name} | {len(paths)} | {len(paths) - len(losses_s)} | {len(losses_s)} "
            f"| {np.median(losses_s) * 1e3:.0f} ms | {max(losses_s) * 1e3:.0f} ms |",
            flush=True,
        )
    print(f"\nThe worst loss is {worst_s / PROMISED_LOSS_S:.2f} of the promised quarter second.")


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (write, read_end, export, search)}
    if sys.argv[1:] and sys.argv[1] in jobs:
        print(jobs[sys.argv[1]](*sys.argv[2:]))
    else:
        with TemporaryDirectory() as scratch:
            for part in (load, kills):
                if sys.argv[1:] in ([], [part.__name__]):
                    part(Path(scratch))
