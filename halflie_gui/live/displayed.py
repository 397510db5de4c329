"""What the views can show: a run as it happens, or the replay of a log."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from threading import Thread

from halflie.control import RunControl
from halflie.core.block import Floats
from halflie.core.result import Result, Spot
from halflie.log import LogWriter, new_log_path, open_log
from halflie.log.facts import setup_facts
from halflie.run.instrument import Mode, mode_of
from halflie.run.plan import Plan
from halflie.run.runner import Runner
from halflie.run.search import Search
from halflie.run.specimen import Specimen

from .evidence import Evidence
from .feeds import Feed, LiveFeed, LogFeed, archived
from .rendering import RenderWorker


class DisplayedRun:
    """A search with its log, and a worker that turns its records into pictures."""

    def __init__(self, plan: Plan, search: Search, path: Path, note: str, feed: Feed) -> None:
        self.plan = plan
        self.log_path = path
        self.note = note
        self.expected = search.expected_cost
        new_evidence = partial(Evidence, plan, search.strategy, partial(archived, path))
        self.renderer = RenderWorker(feed, new_evidence, seeks=isinstance(feed, LogFeed))

    @property
    def result(self) -> Result | None:
        """The closing record, once the show has reached it."""
        raise NotImplementedError

    @property
    def emitters(self) -> tuple[Spot, ...]:
        return self.result.emitters if self.result else ()

    def close(self, wait: bool = False) -> None:
        self.renderer.close(wait)


class LiveRun(DisplayedRun):
    """A search on an instrument. Making one is slow and moves nothing; `start` begins it."""

    def __init__(
        self, plan: Plan, control: RunControl, folder: Path, note: str, resumed: Path | None = None
    ) -> None:
        self.control = control
        with ExitStack() as opened:
            earlier = opened.enter_context(open_log(resumed)).records() if resumed else ()
            self._runner = Runner(plan, control=control, earlier=earlier)
            choices = self._runner.search.strategy.choices
            writer = LogWriter(new_log_path(folder, plan), plan, note=note, choices=choices)
            self._opened = opened.pop_all()
        self._feed = LiveFeed(writer.path)
        self._runner.recorders += [writer, self._feed]
        self._thread = Thread(target=self._run, name="halflie-instrument")
        super().__init__(plan, self._runner.search, writer.path, note, self._feed)

    @property
    def result(self) -> Result | None:
        return self._runner.result

    @property
    def emitters(self) -> tuple[Spot, ...]:
        """Those found so far. At the end they are handed to the list of points."""
        return () if self.result else self._runner.search.emitters

    def start(self) -> None:
        self._thread.start()

    def stop_and_wait(self) -> None:
        """Return once the instrument and the log are closed."""
        self.control.stop()
        self._thread.join()

    def close(self, wait: bool = False) -> None:
        """Stop drawing. The search goes on, and so does its log."""
        self._feed.abandon()
        super().close(wait)

    def _run(self) -> None:
        with self._opened:
            self._runner.run()


class Replay(DisplayedRun):
    """A log, shown up to any query. It has no instrument."""

    def __init__(self, path: Path) -> None:
        with open_log(path) as log:
            plan, note, self.final = log.plan, log.note, log.result
            self.queries, self.time_s = log.queries, log.time_s
            self.facts = setup_facts(log)
            self.status, self.resumable = log.status, log.resumable
        self._feed = LogFeed(path, self.queries)
        super().__init__(plan, plan.new_search(), path, note, self._feed)

    @property
    def position(self) -> int:
        return self._feed.target

    @property
    def result(self) -> Result | None:
        return self.final if self.position == self.queries else None

    def seek(self, queries: int) -> None:
        self._feed.target = min(max(queries, 0), self.queries)


class Truth:
    """Where a simulation's emitters are. Of a real specimen nothing is known."""

    def __init__(self, plan: Plan) -> None:
        specimen = Specimen.at() if mode_of(plan.rig) is Mode.LIVE else plan.specimen
        self._first, self._drift = specimen.paths(plan.rig, plan.seed, plan.rig.dims)

    def at(self, time_s: float) -> Floats:
        return self._first + self._drift * time_s
