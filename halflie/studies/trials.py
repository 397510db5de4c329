"""Many searches, each through the same `Search` and simulator as a live one."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from ..block import Counts, Flags, Floats
from ..checks import check_integer
from ..instrument import Instrument, KnowsTruth, open_instrument
from ..plan import Plan
from .progress import Meter, Progress
from .workers import Job, Workers

MAX_TRIALS = 10**12


class _Simulator(Instrument, KnowsTruth, Protocol):
    def bleached(self) -> Flags: ...


class Trial(NamedTuple):
    """One search, judged against the truth.

    It is `wrong` if it found a box that holds no emitter; on a measured scan the truth is unknown,
    so none is. `dose_s` and `bleached` are those of the emitter found, or else the most lit.
    """

    outcome: str
    found: bool
    wrong: bool
    confidence: float
    queries: int
    blocks: int
    photons: int
    time_s: float
    dose_s: float
    light_spot_s: float
    bleached: bool


@dataclass(frozen=True, eq=False)
class Trials:
    """The fields of `Trial`, each as an array with an entry for every search."""

    outcome: NDArray[np.str_]
    found: Flags
    wrong: Flags
    confidence: Floats
    queries: Counts
    blocks: Counts
    photons: Counts
    time_s: Floats
    dose_s: Floats
    light_spot_s: Floats
    bleached: Flags

    @classmethod
    def of(cls, rows: Sequence[Trial]) -> "Trials":
        kinds = Trial.__annotations__.items()
        return cls(
            **{name: np.array([getattr(row, name) for row in rows], kind) for name, kind in kinds}
        )

    @classmethod
    def joined(cls, parts: Sequence["Trials"]) -> "Trials":
        whole = [cls.of([]), *parts]
        names = [each.name for each in dataclasses.fields(cls)]
        return cls(**{name: np.concatenate([getattr(p, name) for p in whole]) for name in names})

    def __len__(self) -> int:
        return len(self.queries)


def simulated(plan: Plan) -> Plan:
    """The plan with the simulator in place of whatever instrument its rig names."""
    if plan.rig.instrument == "simulator":
        return plan
    return plan.replace(rig=plan.rig.replace(instrument="simulator", hardware={}))


def trial_plan(plan: Plan, index: int) -> Plan:
    """Trial `index` of a study, as a plan that can be run alone, to watch it or to log it."""
    (word,) = np.random.SeedSequence(plan.seed, spawn_key=[index]).generate_state(1, np.uint64)
    # 53 bits survive any JSON reader.
    return simulated(plan).replace(seed=int(word) >> 11)


def run_trial(plan: Plan) -> Trial:
    """One simulated search with the plan's own seed."""
    plan = simulated(plan)
    search, simulator, never = plan.new_search(), cast(_Simulator, open_instrument(plan)), Event()
    while not search.done:
        search.tell(simulator.run(search.ask(), never))
    result, doses_s = search.result, simulator.true_doses_s()
    positions = simulator.true_positions()
    held = np.all((result.lo <= positions) & (positions <= result.hi), axis=1) & result.found
    judged = plan.specimen.scan is None
    dose_s, bleached = 0.0 if judged else result.dose_s, False
    if held.any() or (judged and len(positions)):
        emitter = int(np.where(held | ~held.any(), doses_s, -1).argmax())
        dose_s, bleached = float(doses_s[emitter]), bool(simulator.bleached()[emitter])
    return Trial(
        outcome=result.outcome.value,
        found=result.found,
        wrong=judged and result.found and not held.any(),
        confidence=result.confidence,
        queries=result.queries,
        blocks=result.blocks,
        photons=result.photons,
        time_s=result.time_s,
        dose_s=dose_s,
        light_spot_s=result.light_spot_s,
        bleached=bleached,
    )


def _run_range(plan: Plan, start: int, stop: int) -> Trials:
    return Trials.of([run_trial(trial_plan(plan, index)) for index in range(start, stop)])


def check_trials(trials: object) -> int:
    return check_integer("The number of trials", trials, at_least=1, at_most=MAX_TRIALS)


def trials_in_parts(plan: Plan, trials: int, workers: Workers) -> Iterator[Trials]:
    return workers.run(partial(_run_range, simulated(plan)), Job(trials))


def run_trials(
    plan: Plan,
    trials: int,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[Progress], None] | None = None,
    cancel: Event | None = None,
) -> Trials:
    """Run trials 0 to `trials - 1` of the plan, and keep every one's figures.

    The result depends on the plan's seed, and not on `workers` (all cores by default) or
    `executor`. Setting `cancel` returns the trials finished so far, in order.
    """
    trials = check_trials(trials)
    meter, parts = Meter(trials, progress), []
    with Workers(workers, executor, cancel) as pool:
        for part in trials_in_parts(plan, trials, pool):
            parts.append(part)
            meter.add(len(part))
    return Trials.joined(parts)
