"""All that a search's records say so far."""

import math
from typing import TYPE_CHECKING

from halflie.core.block import Box, Exposures
from halflie.evidence import Posterior
from halflie.evidence.light_map import LightMap
from halflie.run.plan import Plan
from halflie.strategies import Strategy, locates_one

from .history import Archive, History

if TYPE_CHECKING:
    from halflie.strategies.preview import PreviewImage

# The information is noted each time the search has grown by this share.
_NOTE_GROWTH = 1 / 48
# Exposures between notes, by taste: on optics one exposure says too little to plot.
_LEAST_OPTICAL_STEP = 64


class Evidence:
    """Built from the records alone, however split, so a replay shows what was seen live."""

    def __init__(
        self, plan: Plan, strategy: Strategy | None, archive: Archive | None = None
    ) -> None:
        self.plan = plan
        self.rig = plan.rig
        self.history = History(plan.rig, archive)
        self.light = LightMap(plan.rig)
        self.posterior: Posterior | None = None
        self.preview: PreviewImage | None = None
        # The information gained, in bits, after some numbers of queries.
        self.information: list[tuple[int, float]] = [(0, 0.0)]
        self._next_note = 1
        self._focus: Box | None = None
        if strategy and locates_one(plan.strategy):
            self.posterior = strategy.new_posterior()
        elif plan.strategy == "preview":
            from halflie.strategies import preview

            self.preview = preview.PreviewImage(plan.rig, **plan.options)

    @property
    def queries(self) -> int:
        """How many exposures have been added."""
        return self.history.queries

    @property
    def focus(self) -> Box:
        """A box round nearly all of the probability."""
        if self._focus is None:
            self._focus = self.posterior.focus() if self.posterior else self.rig.field
        return self._focus

    def add(self, record: Exposures) -> None:
        """Take in the next exposures in order. Only the render worker's thread calls it."""
        if self.posterior is not None:
            self._update(self.posterior, record)
        if self.preview is not None:
            self.preview.add(record)
        self.history.add(record)
        self.light.add(record)
        self._focus = None

    def _update(self, posterior: Posterior, record: Exposures) -> None:
        least_step = 1 if self.rig.is_game else _LEAST_OPTICAL_STEP
        done = 0
        while done < len(record):
            part = slice(done, min(len(record), self._next_note - self.queries))
            posterior.update(record.block[part], record.counts[part])
            done = part.stop
            if self.queries + done == self._next_note:
                self.information.append((self._next_note, posterior.bits()))
                self._next_note += max(least_step, math.ceil(self._next_note * _NOTE_GROWTH))
