import time

import numpy as np
import pytest
from support_core import SMALL_CONFOCAL

from halflie import InputError, InstrumentError, LogError, Outcome, Plan, Readout, Runner, ideal_rig
from halflie.control import RunControl
from halflie.log import LogWriter, open_log
from halflie_instruments.simulator import Simulator

PLAN = Plan(ideal_rig(0.9, 1e-6), "qsection", {"q": 3}, seed=4)
LIVE_PLAN = PLAN.replace(rig=PLAN.rig.replace(instrument="a lab's own"))


class Keeper:
    lagging = False

    def __init__(self, on_record=lambda keeper: None):
        self.records, self.result, self._on_record = [], None, on_record

    def record(self, exposures):
        self.records.append(exposures)
        self._on_record(self)

    def finish(self, result):
        self.result = result

    @property
    def counts(self):
        return [count for record in self.records for count in record.counts.tolist()]

    @property
    def windows(self):
        return np.concatenate([record.block.lo for record in self.records])


class Watched(Simulator):
    failure = None

    def __init__(self, plan):
        super().__init__(plan)
        self.calls = []

    def run(self, block, cancel):
        self.calls.append("run")
        if self.failure and len(self.calls) == 3:
            raise self.failure
        return super().run(block, cancel)

    def rest(self):
        self.calls.append("rest")

    def close(self):
        self.calls.append("close")


def kept(plan, **arguments):
    keeper = Keeper()
    Runner(plan, [keeper], **arguments).run()
    return keeper


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_recorders_get_every_exposure_and_the_result():
    keeper = kept(PLAN)
    assert keeper.result.found
    assert len(keeper.counts) == keeper.result.queries
    assert keeper.records[-1].end_s[-1] == keeper.result.time_s


def test_pacing_does_not_change_the_search():
    paced, at_once = kept(PLAN, control=RunControl(speed=2)), kept(PLAN)
    assert len(paced.records) > len(at_once.records)
    assert paced.counts == at_once.counts
    assert paced.result.to_dict() == at_once.result.to_dict()


@pytest.mark.parametrize("plan", [PLAN, LIVE_PLAN], ids=["preset", "live"])
def test_a_step_runs_one_exposure_and_a_pause_rests_the_instrument(plan):
    keeper = Keeper()
    runner = Runner(plan, [keeper], control=RunControl(paused=True), opener=Watched)
    thread = runner.start()
    try:
        wait_until(lambda: runner.instrument and runner.instrument.calls == ["rest"])
        for steps in (1, 2, 3):
            runner.control.step()
            wait_until(lambda steps=steps: len(keeper.counts) == steps)
            wait_until(lambda: runner.instrument.calls[-2:] == ["run", "rest"])
    finally:
        runner.control.stop()
        thread.join()
    assert (runner.result.outcome, runner.result.queries) == (Outcome.STOPPED, 3)
    assert runner.instrument.calls[-1] == "close"


@pytest.mark.parametrize("failure", [InstrumentError("Plug the card in."), ZeroDivisionError("x")])
def test_a_failure_is_a_fault_that_closes_the_instrument_and_keeps_the_records(failure):
    keeper = Keeper()
    runner = Runner(LIVE_PLAN, [keeper], opener=type("Failing", (Watched,), {"failure": failure}))
    result = runner.run()
    assert result.outcome is keeper.result.outcome is Outcome.FAULT
    assert str(failure) in result.message
    assert runner.instrument.calls == ["run", "run", "run", "close"]
    assert result.queries == len(keeper.counts) > 0


def test_an_interrupt_closes_the_instrument_and_the_record():
    keeper = Keeper()
    failing = type("Failing", (Watched,), {"failure": KeyboardInterrupt()})
    runner = Runner(LIVE_PLAN, [keeper], opener=failing)
    with pytest.raises(KeyboardInterrupt):
        runner.run()
    assert runner.instrument.calls[-1] == "close"
    assert keeper.result.outcome is Outcome.STOPPED


def test_a_recorder_that_fails_ends_the_search():
    def fail(keeper):
        raise LogError("The disk is full.")

    runner = Runner(LIVE_PLAN, [Keeper(fail)], opener=Watched)
    result = runner.run()
    assert (result.outcome, result.message) == (Outcome.FAULT, "The disk is full.")
    assert runner.instrument.calls == ["run", "close"]


@pytest.mark.parametrize("plan", [PLAN, Plan(SMALL_CONFOCAL, "qsection", seed=2)])
def test_a_resumed_search_ends_as_the_unbroken_one(plan):
    whole = kept(plan)
    resumed = kept(plan, earlier=whole.records[:2])
    assert resumed.counts == whole.counts
    assert np.array_equal(resumed.windows, whole.windows)
    assert resumed.result.time_s == pytest.approx(whole.result.time_s)


def test_a_callers_own_instrument_is_not_exposed_again_on_resuming():
    whole = kept(PLAN)
    runner = Runner(PLAN, earlier=whole.records, opener=Watched)
    assert runner.run().to_dict() == whole.result.to_dict()
    assert runner.instrument.calls == ["close"]


@pytest.mark.parametrize("time_s", [-1.0, np.nan, np.inf])
def test_impossible_times_are_a_fault_in_a_log_that_opens(time_s, tmp_path):
    class Clockless(Simulator):
        def run(self, block, cancel):
            counts = super().run(block, cancel).counts
            return Readout(counts, np.full(len(counts), time_s))

    result = Runner(PLAN, [LogWriter(tmp_path / "a.halflie", PLAN)], opener=Clockless).run()
    assert (result.outcome, result.time_s) == (Outcome.FAULT, 0)
    with open_log(tmp_path / "a.halflie") as log:
        assert f"elapsed_s holds {time_s}".removesuffix(".0") in log.result.message


@pytest.mark.parametrize(
    ("counts", "cause"), [(0, "no counts at all"), (10**6, "1,000,000 counts")]
)
def test_an_instrument_that_answers_with_too_little_or_too_much_is_a_fault(counts, cause):
    odd = type("Odd", (Simulator,), {"run": lambda *_: Readout(np.zeros(counts, int))})
    assert cause in Runner(PLAN, opener=odd).run().message


@pytest.mark.parametrize("method", ["ask", "tell", "estimate"])
@pytest.mark.parametrize("stopped", [False, True])
def test_a_strategy_that_raises_is_a_fault_and_the_recorders_are_finished(method, stopped):
    keeper = Keeper(lambda _: stopped and runner.control.stop())
    runner = Runner(PLAN, [keeper], opener=Watched)
    setattr(runner.search.strategy, method, lambda *_: 1 / 0)
    result = runner.run()
    assert result is keeper.result
    assert (result.outcome, result.queries) == (Outcome.FAULT, len(keeper.counts))
    assert "ZeroDivisionError" in result.message
    assert runner.instrument.calls[-1] == "close"


def test_an_unknown_instrument_is_refused_before_the_run():
    with pytest.raises(InputError, match="a lab's own"):
        Runner(LIVE_PLAN)
