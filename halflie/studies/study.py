"""Strategies side by side, at one setting or over a sweep."""

import copy
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial
from threading import Event
from typing import Any

from ..core.budget import Budget
from ..core.errors import InputError
from ..run.instrument import open_instrument
from ..run.plan import Plan
from .kernels import kernel_for
from .labels import strategy_label
from .progress import Listener
from .settings import MAX_VALUES, check_has_effect, checked_value, with_setting
from .summary import Summary, Totals
from .trials import check_trials, run_range, simulated
from .workers import Batch, Workers

# More curves than a plot's colours can tell apart.
MAX_PLANS = 32
# Hours of work for a single search.
_MOST_LOOPED_QUERIES = 1e11


def _total_searches(plan: Plan, trials: range, cancel: Event | None) -> Totals:
    return Totals.of(run_range(plan, trials, cancel))


def _check_can_loop(plan: Plan) -> None:
    """Refuse a specimen that does not suit the rig, and a search that would never end."""
    open_instrument(plan).close()
    queries = plan.new_search().expected_cost.queries
    if queries > _MOST_LOOPED_QUERIES and plan.budget == Budget():
        raise InputError(
            f"One search by {strategy_label(plan)} would take {queries:.2g} queries, too many to "
            "simulate one by one; choose a coarser precision, fewer axes or a budget."
        )


class Study:
    """`trials` searches of each plan, at each of the `values` of `setting` if there is one.

    `summaries` holds the results so far: every plan at the first value, then at the second, and
    so on. `run` fills them in, and goes on from where a cancel left them.
    """

    def __init__(
        self,
        plans: Plan | Iterable[Plan],
        trials: int,
        setting: str | None = None,
        values: Iterable[float] = (),
    ) -> None:
        listed = (
            [plans] if isinstance(plans, str) or not isinstance(plans, Iterable) else list(plans)
        )
        for plan in listed:
            if not isinstance(plan, Plan):
                raise InputError(f"Each strategy must be a Plan(rig, strategy), not {plan!r:.40}.")
        self.plans = tuple(map(simulated, listed))
        self.trials = check_trials(trials)
        self.setting = setting
        self.values = tuple(values) if isinstance(values, Iterable) else (values,)
        if not 1 <= len(self.plans) <= MAX_PLANS:
            raise InputError(f"A study needs 1 to {MAX_PLANS} strategies, not {len(self.plans)}.")
        if (setting is None) != (not self.values) or len(self.values) > MAX_VALUES:
            raise InputError(f"A sweep needs both a setting and 1 to {MAX_VALUES} values of it.")
        points = self.plans
        if setting is not None:
            self.values = tuple(checked_value(setting, value) for value in self.values)
            points = tuple(with_setting(p, setting, at) for at in self.values for p in self.plans)
            check_has_effect(self.plans, setting)
        self.summaries = tuple(Summary(plan) for plan in points)

    @property
    def complete(self) -> bool:
        """Whether every point has all of its trials."""
        return all(summary.trials >= self.trials for summary in self.summaries)

    def series(self, plan_index: int) -> tuple[Summary, ...]:
        """One plan's summaries, in the order of `values`."""
        return self.summaries[plan_index :: len(self.plans)]

    def at(self, value_index: int) -> tuple[Summary, ...]:
        """Every plan's summary at one of the `values`."""
        return self.summaries[value_index * len(self.plans) :][: len(self.plans)]

    def rows(self) -> list[dict[str, Any]]:
        """One flat record for each summary, ready for a table or a data frame."""
        rows = [summary.to_dict() for summary in self.summaries]
        if self.setting is None:
            return rows
        return [{self.setting: self.values[i // len(self.plans)], **r} for i, r in enumerate(rows)]

    def snapshot(self) -> "Study":
        """The study as it stands, which a run in progress does not change."""
        return copy.copy(self)

    def run(
        self,
        *,
        workers: int | None = None,
        executor: Executor | None = None,
        progress: Listener | None = None,
        cancel: Event | None = None,
    ) -> "Study":
        """Run the trials that are missing, and return this study.

        Every plan is checked before any runs. The results depend on the plans' seeds, and not on
        `workers` (all cores by default) or `executor`. A cancel or an error keeps what is done.
        """
        batches = []
        for index in range(len(self.summaries)):
            if cancel and cancel.is_set():
                return self
            batches.append(self._batch(index))
        Workers(batches, workers, executor, cancel).run(progress)
        return self

    def _batch(self, index: int) -> Batch[Totals]:
        plan, done = self.summaries[index].plan, self.summaries[index].trials
        missing, take = range(done, max(done, self.trials)), partial(self._add, index)
        if kernel := kernel_for(plan):
            return Batch(kernel, missing, take, compiled=True)
        _check_can_loop(plan)
        return Batch(partial(_total_searches, plan), missing, take)

    def _add(self, index: int, part: Totals) -> int:
        summaries = list(self.summaries)
        summaries[index] = Summary(summaries[index].plan, summaries[index].totals + part)
        self.summaries = tuple(summaries)
        return part.queries.trials


def simulate(
    plan: Plan,
    trials: int,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Listener | None = None,
    cancel: Event | None = None,
) -> Summary:
    """The summary of `trials` searches of one plan. The keywords are those of `Study.run`."""
    study = Study(plan, trials)
    study.run(workers=workers, executor=executor, progress=progress, cancel=cancel)
    return study.summaries[0]


def sweep(
    plans: Plan | Iterable[Plan],
    setting: str,
    values: Iterable[float],
    trials: int,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Listener | None = None,
    cancel: Event | None = None,
) -> Study:
    """`trials` searches of each plan at each value. The keywords are those of `Study.run`."""
    study = Study(plans, trials, setting, values)
    return study.run(workers=workers, executor=executor, progress=progress, cancel=cancel)
