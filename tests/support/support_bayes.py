from threading import Event

import numpy as np
from support_core import CONFOCAL, SHAPED

from halflie import Block, Budget, Plan, Specimen
from halflie.studies.trials import run_range
from halflie_instruments.simulator import Simulator

SMALL = CONFOCAL.replace(field_hi=(6.0, 6.0))
SMALL_SHAPED = SHAPED.replace(field_hi=(20.0, 20.0))


def plan_for(rig, specimen=None, seed=1, budget=None, **options):
    """A bayes plan, by default for one emitter placed at random and with no budget."""
    return Plan(rig, "bayes", options, budget or Budget(), specimen or Specimen(), seed)


def trials(rig, count, specimen=None, seed=1, budget=None, **options):
    """The figures of `count` searches, run in this process on seeds spawned from `seed`."""
    return run_range(plan_for(rig, specimen, seed, budget, **options), range(count), None)


def recorded(plan, head=None):
    """The finished search, all its exposures as one block, and their counts.

    With `head`, only so many exposures of each block are run.
    """
    search, simulator = plan.new_search(), Simulator(plan)
    blocks, counts = [], []
    while not search.done:
        blocks.append(search.ask()[:head])
        counts.append(simulator.run(blocks[-1], Event()).counts)
        search.tell(counts[-1])
    parts = (np.concatenate([getattr(b, name) for b in blocks]) for name in ("lo", "hi", "gate_s"))
    return search, Block(*parts), np.concatenate(counts)
