"""A thousand searches in one process: do tasks, threads, handles or memory grow?

Each opens and closes the driver. Most share one virtual card; every tenth meets a fault, and every
twentieth brings a card of its own, as the preset virtual-ni does. The exit status is 1 on a leak.
"""

import gc
import sys
import threading
import time
from collections import Counter
from functools import partial

import psutil

from halflie import Plan, Runner, Specimen, load_rig
from halflie_instruments.virtual.models import Clock, Fault
from halflie_instruments.virtual.server import Rehearsal, VirtualDaq

SEARCHES, WARM_UP = 1000, 100
# A timeout is left out only because it takes half a second.
FAULTS = [fault for fault in Fault if fault is not Fault.TIMEOUT]
# The allocator and gRPC's pools breathe by about this much.
ALLOWED = {"Tasks": 0, "Python threads": 0, "Threads": 4, "Handles": 4, "Objects": 500, "MB": 10}


def in_use(daq: VirtualDaq) -> dict[str, float]:
    time.sleep(0.5)
    gc.collect()
    process = psutil.Process()
    return {
        "Tasks": daq.state().tasks,
        "Python threads": sum("virtual-daq" not in each.name for each in threading.enumerate()),
        "Threads": process.num_threads(),
        "Handles": process.num_handles() if sys.platform == "win32" else process.num_fds(),
        "Objects": len(gc.get_objects()),
        "MB": round(process.memory_info().rss / 1e6, 1),
    }


def search(number: int, plan: Plan, daq: VirtualDaq) -> str:
    if number % 20 == 5:
        runner = Runner(plan.replace(seed=number), opener=partial(Rehearsal, clock=Clock.INSTANT))
    else:
        runner = Runner(plan.replace(rig=daq.connect()))
    daq.inject(None if number % 10 else FAULTS[number // 10 % len(FAULTS)], after_lit_s=1e-4)
    result = runner.run()
    state = getattr(runner.instrument, "daq", daq).state()
    assert not (state.shutter_open or state.tasks or state.volts["ao0"] or state.volts["ao3"])
    assert result.found == bool(number % 10), result.message
    return result.outcome


def main() -> int:
    rig = load_rig("virtual-ni-shaped").replace(field_lo=(2, 16), field_hi=(5, 19))
    # Searches of two or three blocks, as it is the opening and the closing that could leak.
    rig = rig.replace(precision=1.5, background_cps=0, dark_cps=0)
    plan = Plan(rig, "qsection", specimen=Specimen.at((3.2, 17.6)), seed=1)
    outcomes, readings = Counter(), {}
    with VirtualDaq(plan, Clock.INSTANT) as daq:
        for number in range(1, SEARCHES + 1):
            outcomes[search(number, plan, daq)] += 1
            if number in (WARM_UP, SEARCHES // 2, SEARCHES):
                readings[number] = in_use(daq)
    print(f"| After | {' | '.join(ALLOWED)} |\n|--:|{'--:|' * len(ALLOWED)}")
    for number, reading in readings.items():
        print(f"| {number} | {' | '.join(f'{value:,}' for value in reading.values())} |")
    first, last = readings[WARM_UP], readings[SEARCHES]
    leaks = [name for name, slack in ALLOWED.items() if last[name] - first[name] > slack]
    ended = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.items())
    print(f"\nOutcomes: {ended}. Leaked: {', '.join(leaks) or 'nothing'}.")
    return bool(leaks)


if __name__ == "__main__":
    sys.exit(main())
