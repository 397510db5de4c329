"""The worker that feeds the evidence and paints what the views request."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from threading import Event, Thread
from typing import Any, ClassVar, Protocol

from .evidence import Evidence
from .feeds import Feed

# A replay that catches up within this time shows no pictures from along the way.
_QUIET_SEEK_S = 0.4
# The pause after catching up, which leaves the interpreter to others: a quarter of a 60 Hz frame.
_REST_S = 0.004
# No picture may take more than one part in this many of the worker's time.
_COST_FACTOR = 4


class RenderRequest(Protocol):
    """A view's order for a picture. Equal requests of the same evidence give equal pictures."""

    period_s: ClassVar[float]

    def picture(self, evidence: Evidence) -> Any:
        """Made on the worker's thread, from arrays that nobody changes afterwards."""


@dataclass(frozen=True)
class Rendered:
    """A picture of the first `queries`, not to be redone before `stale_at` on `perf_counter`."""

    request: RenderRequest
    queries: int
    picture: Any
    stale_at: float


class RenderWorker:
    """Owns the evidence. The interface thread only sets requests and reads `deliveries`."""

    def __init__(self, feed: Feed, new_evidence: Callable[[], Evidence], seeks: bool) -> None:
        self.deliveries: dict[str, Rendered] = {}
        self.error: Exception | None = None
        self._feed = feed
        self._new_evidence = new_evidence
        self._seeks = seeks
        self._requests: Mapping[str, RenderRequest] = {}
        self._awake = Event()
        self._closing = False
        self._thread = Thread(target=self._run, name="halflie-renderer", daemon=True)
        self._thread.start()

    @property
    def settled(self) -> bool:
        """Whether every request has its picture of all the records."""
        return self.error is not None or not self._outstanding(self._feed.target)

    def order(self, requests: Mapping[str, RenderRequest]) -> None:
        """Say which pictures are wanted. Call it at every frame: it also wakes the worker."""
        self._requests = requests
        if not self.settled:
            self._awake.set()

    def close(self, wait: bool = False) -> None:
        """End the thread after its present batch, and with `wait` block until then."""
        self._closing = True
        self._awake.set()
        if wait:
            self._thread.join()

    def _outstanding(self, queries: int) -> dict[str, RenderRequest]:
        return {
            name: request
            for name, request in self._requests.items()
            if (last := self.deliveries.get(name)) is None
            or last.queries != queries
            or last.request != request
        }

    def _run(self) -> None:
        try:
            self._work()
        except Exception as error:
            self.error = error

    def _work(self) -> None:
        evidence = self._new_evidence()
        shown_at = time.perf_counter()
        while not self._closing:
            self._awake.clear()
            if self._seeks and self._feed.target < evidence.queries:
                evidence = self._new_evidence()
            if (batch := self._feed.batch(evidence.queries)) is not None:
                evidence.add(batch)
            behind = evidence.queries != self._feed.target
            if not (self._seeks and behind and time.perf_counter() - shown_at < _QUIET_SEEK_S):
                self._paint(evidence)
                shown_at = time.perf_counter()
            if batch is None or not behind:
                time.sleep(_REST_S)
                self._awake.wait()
                shown_at = time.perf_counter()

    def _paint(self, evidence: Evidence) -> None:
        for name, request in self._outstanding(evidence.queries).items():
            last, began = self.deliveries.get(name), time.perf_counter()
            if last is None or began >= last.stale_at or last.request != request:
                cpu_s = time.thread_time()
                picture = request.picture(evidence)
                rest_s = max(request.period_s, _COST_FACTOR * (time.thread_time() - cpu_s))
                self.deliveries[name] = Rendered(request, evidence.queries, picture, began + rest_s)
