"""The exposures of a search, kept in bounded memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import pdtrc

from halflie.core import optics
from halflie.core.block import Block, Exposures, Flags, Floats
from halflie.core.rig import Rig

DETECTION_MEANING = "A detection is a count that the rig's background gives under once in 1,000"
# A convention for marking counts in the views, which no strategy uses.
_DETECTION_P_VALUE = 1e-3
# In a plane a row is 88 bytes, so these take 2.9 MB and 180 kB.
_KEPT_ROWS = 2**15
_KEPT_DETECTIONS = 2**11
# Multiples of the golden ratio spread evenly, and unlike a stride never lock onto a cycle of q.
_GOLDEN = (math.sqrt(5) - 1) / 2
# The columns of `Rows` ahead of the window's corners.
_SCALARS = 7

# Gives exposures `start` up to `stop` in full, or None if they are not to be had.
Archive = Callable[[int, int], Exposures | None]


@dataclass(frozen=True, eq=False)
class Rows:
    """Some exposures in order, one a row. `query` counts from 0."""

    values: Floats

    @classmethod
    def of(cls, rig: Rig, record: Exposures, photons: float = 0, gated_s: float = 0) -> "Rows":
        """`photons` and `gated_s` are the totals before the record."""
        block, counts = record.block, record.counts
        scalars = (
            record.first_query + np.arange(len(record)),
            record.end_s,
            block.gate_s,
            counts,
            _detected(rig, record),
            photons + counts.cumsum(),
            gated_s + block.gate_s.cumsum(),
        )
        return cls(np.column_stack((*scalars, block.lo, block.hi)))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, part: slice | Flags) -> "Rows":
        return Rows(self.values[part])

    def between(self, start: float, stop: float) -> "Rows":
        """Those whose query is from `start` up to, not including, `stop`, as a view."""
        first, last = np.searchsorted(self.query, (start, stop))
        return self[first:last]

    def copy(self) -> "Rows":
        """Rows that the history will not overwrite, fit to hand to another thread."""
        return Rows(self.values.copy())

    @property
    def query(self) -> Floats:
        """Each exposure's number in the search. A thinned sample skips some."""
        return self.values[:, 0]

    @property
    def end_s(self) -> Floats:
        """The microscope time at which each exposure ended."""
        return self.values[:, 1]

    @property
    def gate_s(self) -> Floats:
        """How long each exposure counted, without its move or settling."""
        return self.values[:, 2]

    @property
    def counts(self) -> Floats:
        """The photons of each exposure."""
        return self.values[:, 3]

    @property
    def detected(self) -> Flags:
        """Where background seldom gives such a count. In the game, wherever a photon came."""
        return self.values[:, 4] > 0

    @property
    def photons_so_far(self) -> Floats:
        """The search's total up to and including each row, also over rows not kept."""
        return self.values[:, 5]

    @property
    def gated_so_far_s(self) -> Floats:
        """The same running total of the gates."""
        return self.values[:, 6]

    @property
    def lo(self) -> Floats:
        """The windows' lower corners, of shape (rows, dims), in the rig's unit."""
        return self.values[:, _SCALARS : (self.values.shape[1] + _SCALARS) // 2]

    @property
    def hi(self) -> Floats:
        """The upper corners, which for a bare spot are the lower ones."""
        return self.values[:, (self.values.shape[1] + _SCALARS) // 2 :]


def _detected(rig: Rig, record: Exposures) -> Flags:
    detected = record.counts > 0
    if rig.is_game or not detected.any():
        return detected
    lit = Block.of(
        record.block.lo[detected], record.block.hi[detected], record.block.gate_s[detected]
    )
    expected = optics.rates_cps(rig, lit)[0] * lit.gate_s
    counts = record.counts[detected]
    # The tail is slow to compute, and is never small within three standard deviations.
    rare = counts > expected + 3 * np.sqrt(expected)
    rare[rare] = pdtrc(counts[rare] - 1, expected[rare]) < _DETECTION_P_VALUE
    detected[detected.copy()] = rare
    return detected


class EvenSample:
    """An evenly spread share of all rows offered, which halves whenever they would not fit."""

    def __init__(self, columns: int, capacity: int) -> None:
        self.share = 1.0
        self.offered = 0
        self._values = np.empty((capacity, columns))
        self._ranks = np.empty(capacity)
        self._kept = 0

    @property
    def rows(self) -> Rows:
        """Those kept, in order, as a view that the next `add` may overwrite."""
        return Rows(self._values[: self._kept])

    def add(self, rows: Rows) -> None:
        """Offer the next rows. Which are kept does not depend on how they were batched."""
        ranks = np.arange(self.offered, self.offered + len(rows), dtype=np.float64) * _GOLDEN
        ranks -= np.floor(ranks)
        self.offered += len(rows)
        while self._kept + np.count_nonzero(chosen := ranks < self.share) > len(self._ranks):
            self.share /= 2
            held, self._kept = self._kept, 0
            staying = self._ranks[:held] < self.share
            self._append(self._values[:held][staying], self._ranks[:held][staying])
        self._append(rows.values[chosen], ranks[chosen])

    def _append(self, values: Floats, ranks: Floats) -> None:
        place = slice(self._kept, self._kept + len(ranks))
        self._values[place], self._ranks[place] = values, ranks
        self._kept = place.stop


class History:
    """The latest exposures in full, and an even sample of the rest and of the detections."""

    def __init__(self, rig: Rig, archive: Archive | None = None) -> None:
        self.rig = rig
        self.queries = 0
        self.photons = 0
        self.time_s = 0.0
        columns = _SCALARS + 2 * rig.dims
        self.sample = EvenSample(columns, _KEPT_ROWS)
        self.detections = EvenSample(columns, _KEPT_DETECTIONS)
        self._gated_s = 0.0
        self._archive = archive
        # Twice the room, so that old rows are moved out once in a while and not at every record.
        self._latest = np.empty((2 * _KEPT_ROWS, columns))
        self._latest_count = 0

    @property
    def latest(self) -> Rows:
        """The most recent exposures, none skipped, as a view that `add` may overwrite."""
        return Rows(self._latest[: self._latest_count])

    def add(self, record: Exposures) -> None:
        """Take in the next record, which must hold an exposure or more."""
        rows = Rows.of(self.rig, record, self.photons, self._gated_s)
        self.queries += len(rows)
        self.photons = int(rows.photons_so_far[-1])
        self.time_s = float(rows.end_s[-1])
        self._gated_s = float(rows.gated_so_far_s[-1])
        self.sample.add(rows)
        self.detections.add(rows[rows.detected])
        new = rows.values[-_KEPT_ROWS:]
        if self._latest_count + len(new) > len(self._latest) or len(new) < len(rows):
            staying = self._latest[self._latest_count - _KEPT_ROWS + len(new) : self._latest_count]
            self._latest[: len(staying)] = staying
            self._latest_count = len(staying)
        self._latest[self._latest_count : self._latest_count + len(new)] = new
        self._latest_count += len(new)

    def held(self, start: int, stop: int) -> Rows:
        """The rows in memory from query `start` up to `stop`: all of them, or an even sample."""
        return (self.latest if self._is_recent(start) else self.sample.rows).between(start, stop)

    def detailed(self, start: int, stop: int) -> Rows:
        """Like `held`, but a short stretch that was thinned is fetched whole from the archive."""
        rows, stop = self.held(start, stop), min(stop, self.queries)
        if self._archive and len(rows) < stop - start <= _KEPT_ROWS:
            record = self._archive(start, stop)
            if record is not None:
                return Rows.of(self.rig, record)
        return rows

    def _is_recent(self, query: int) -> bool:
        return query >= self.queries - self._latest_count
