"""The ask/tell interface that every instrument goes through."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core import optics
from ..core.block import MAX_BLOCK_S, Block, Counts, Exposures, Floats, Readout
from ..core.budget import Budget
from ..core.checks import check_kind
from ..core.errors import HalflieError, InputError
from ..core.result import Outcome, Result, Spot
from ..core.rig import Rig
from ..evidence.dose import DoseGuard, DoseLedger, SettlingForecast
from ..strategies import Cost, make_strategy

DEFAULT_BUDGET_IN_MEANS = 100
# Clearing glow that the rig did not state takes many short exposures, however small the field.
_LEAST_OPTICAL_QUERIES = 1_000_000


class Search:
    """One search: `ask` for a block, run it, `tell` the counts, until `done`."""

    def __init__(
        self, rig: Rig, strategy: str = "auto", *, budget: Budget | None = None, **options: Any
    ) -> None:
        check_kind("The rig", rig, Rig, 'load_rig("confocal")')
        check_kind("The budget", budget or Budget(), Budget, "Budget(time_s=5)")
        self.rig = rig
        self.strategy = make_strategy(rig, strategy, options)
        self.budget = self.strategy.budget = budget or Budget()
        self.queries = 0
        self.photons = 0
        self.blocks = 0
        self.time_s = 0.0
        self._saturated_queries = 0
        self._query_limit: float = self.budget.queries or math.inf
        if self.budget.queries is None and self.budget.time_s is None:
            scaled = math.ceil(DEFAULT_BUDGET_IN_MEANS * self.expected_cost.queries)
            self._query_limit = scaled if rig.is_game else max(scaled, _LEAST_OPTICAL_QUERIES)
        self._ledger = DoseLedger(rig)
        self._guard = DoseGuard(rig, self.budget.dose_s) if self.budget.dose_s else None
        self._settling = SettlingForecast()
        self._last_block: Block | None = None
        self._result: Result | None = None
        self._plan_next_block()

    @property
    def expected_cost(self) -> Cost:
        return self.strategy.expected_cost()

    @property
    def emitters(self) -> tuple[Spot, ...]:
        """The emitters measured so far. Safe to read from another thread."""
        return self.strategy.emitters

    @property
    def done(self) -> bool:
        return self._result is not None

    @property
    def result(self) -> Result:
        if self._result is None:
            raise HalflieError("The search has not ended: ask and tell until it is done.")
        return self._result

    def ask(self) -> Block:
        """The exposures to run next. Asking again before `tell` gives the same block."""
        self._check_running()
        return self._block

    def tell(self, counts: ArrayLike | Readout) -> None:
        """Take the counts of the first k exposures of the block, for any k from 1."""
        record = self.record_of(counts)
        ran = self._last_block = record.block
        self.queries += len(record)
        self.photons += int(record.counts.sum())
        self.blocks += 1
        self.time_s = float(record.end_s[-1])
        if record.saturated is not None:
            self._saturated_queries += int(np.count_nonzero(record.saturated))
        lit_s = ran.gate_s if record.settling_s is None else ran.gate_s + record.settling_s
        self._ledger.add(ran, lit_s)
        if self._guard:
            self._guard.add(ran, lit_s)
            if record.settling_s is not None:
                self._settling.learn(record.settling_s)
        self.strategy.tell(ran, record.counts)
        self._plan_next_block()

    def record_of(self, counts: ArrayLike | Readout) -> Exposures:
        """The record that telling these counts would make. The search does not change."""
        self._check_running()
        readout = counts if isinstance(counts, Readout) else Readout(_as_array(counts))
        checked = _checked_counts(readout.counts, len(self._block))
        ran = len(checked)
        elapsed_s = self._elapsed_s[:ran] if readout.elapsed_s is None else readout.elapsed_s
        return Exposures(
            self.blocks,
            self.queries,
            self._block if ran == len(self._block) else self._block[:ran],
            checked,
            self.time_s + elapsed_s.cumsum(),
            readout.settling_s,
            readout.saturated,
        )

    def end(self, outcome: Outcome = Outcome.STOPPED, message: str = "") -> Result:
        """Close the search now, with the best box so far. A closed search stays as it is."""
        if self._result is None:
            estimate = self.strategy.estimate()
            position = estimate.box.centre if estimate.position is None else estimate.position
            dose_s, light_spot_s = self._ledger.totals(position)
            self._result = Result(
                outcome=outcome,
                lo=estimate.box.lo,
                hi=estimate.box.hi,
                position=position,
                confidence=float(estimate.confidence),
                queries=self.queries,
                photons=self.photons,
                blocks=self.blocks,
                time_s=self.time_s,
                dose_s=dose_s,
                light_spot_s=light_spot_s,
                saturated_queries=self._saturated_queries,
                message=message or estimate.message,
                emitters=self.emitters,
            )
        return self._result

    def _check_running(self) -> None:
        if self._result is not None:
            raise HalflieError(f"The search has already ended ({self._result.outcome}).")

    def _plan_next_block(self) -> None:
        if self.strategy.outcome is not None:
            self.end(self.strategy.outcome)
            return
        block = self.strategy.ask()
        elapsed_s = optics.elapsed_s(self.rig, block, self._last_block)
        length, limit = self._affordable(block, elapsed_s)
        if length == 0:
            spent = "is spent" if self.queries else "is too small for a single exposure"
            self.end(Outcome.BUDGET_SPENT, f"The budget of {limit} {spent}.")
            return
        self._block = (block if length == len(block) else block[:length]).read_only()
        self._elapsed_s = elapsed_s

    def _affordable(self, block: Block, elapsed_s: Floats) -> tuple[int, str]:
        """How many of the block's exposures may run, and the budget that allows none."""
        length = int(min(len(block), self._query_limit - self.queries))
        if length <= 0:
            return 0, f"{self._query_limit:,} queries"
        ends_s = elapsed_s.cumsum()
        if not self.rig.is_game:
            fit = int(ends_s.searchsorted(MAX_BLOCK_S + self.rig.block_s, side="right"))
            length = min(length, max(fit, 1))
        if self.budget.time_s is not None:
            left_s = self.budget.time_s * (1 + 1e-12) - self.time_s
            length = min(length, int(ends_s.searchsorted(left_s, side="right")))
            if length == 0:
                return 0, f"{self.budget.time_s:g} s of microscope time"
        if self._guard:
            simulated = self.rig.instrument == "simulator"
            lit_s = block.gate_s if simulated else self._settling.lit_s(block, elapsed_s)
            length = self._guard.affordable(block[:length], lit_s[:length])
            return length, f"{self.budget.dose_s:g} s of dose"
        return length, ""


def _as_array(counts: ArrayLike) -> NDArray[Any]:
    try:
        return np.asarray(counts)
    except ValueError:
        raise InputError("The counts must be a flat list, one for each exposure.") from None


def _checked_counts(counts: ArrayLike, block_length: int) -> Counts:
    values = _as_array(counts)
    if values.ndim != 1 or not 1 <= len(values) <= block_length:
        raise InputError(
            f"The counts have shape {values.shape}, but must be a list of 1 to {block_length} "
            "numbers, one for each exposure that ran."
        )
    whole = values.dtype.kind in "iub" or (
        values.dtype.kind == "f"
        and bool(np.all((np.abs(values) < 2**53) & (values == np.floor(values))))
    )
    # A copy, because the caller may reuse its buffer while the record is still queued.
    checked = values.astype(np.int64) if whole else None
    if checked is None or checked.min() < 0:
        raise InputError("The counts must be whole numbers of photons, none below 0.")
    return checked
