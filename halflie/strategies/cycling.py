"""What the verified strategies of the paper's game share."""

import math
from abc import abstractmethod

import numpy as np

from ..core.block import Block, Box, Counts, Floats
from ..core.result import Outcome
from ..core.rig import Rig
from ..evidence.game import verified_box
from .base import Estimate, Strategy

# How often a level may give up on an emitter that is there. A judgement: a search of a hundred
# levels still fails under once in a million, and an empty field costs only the logarithm.
MISS_PROBABILITY = 1e-9
# A block is long enough for this many photons on average, so e ** -3, or 1 in 20, brings none.
_PHOTONS_A_BLOCK = 3
# Bounds a block's memory, at under 4 MB.
_MAX_BLOCK_LENGTH = 2**16


class CyclingStrategy(Strategy):
    """Queries the sections of a box in turn until a photon verifies one, then descends."""

    def __init__(self, rig: Rig, alpha: float) -> None:
        super().__init__(rig)
        self._alpha = alpha
        self._box = Box.of(*rig.field)
        # Where the photons of a resumed run put the emitter, if there were any.
        self._known: Box | None = None
        self._seen_photon = False
        self._nulls = 0
        self._null_cycles = math.ceil(math.log(MISS_PROBABILITY, alpha)) if alpha else 1

    @abstractmethod
    def _section_count(self) -> int:
        """How many sections this level has."""

    @abstractmethod
    def _windows(self, sections: list[int]) -> tuple[Floats, Floats]:
        """The corners of these sections of this level, each of shape (sections, dims)."""

    @abstractmethod
    def _descend(self, section: int) -> None:
        """Make `section` the box, and set the outcome if it is the answer."""

    def ask(self) -> Block:
        q = self._section_count()
        cycles = math.ceil(_PHOTONS_A_BLOCK / (1 - self._alpha))
        length = min(q * cycles, q * self._null_cycles - self._nulls, _MAX_BLOCK_LENGTH)
        lo, hi = self._windows([(self._nulls + step) % q for step in range(min(q, length))])
        repeats = (math.ceil(length / len(lo)), 1)
        return Block(
            np.tile(lo, repeats)[:length],
            np.tile(hi, repeats)[:length],
            np.full(length, self.rig.min_gate_s),
            stop_on_photon=True,
        )

    def tell(self, block: Block, counts: Counts) -> None:
        q, first = self._section_count(), int((counts > 0).argmax())
        if counts[first] == 0:
            self._nulls += len(counts)
            if self._nulls >= q * self._null_cycles:
                self.outcome = Outcome.NOTHING_THERE
            return
        # Whatever ran past the photon was flat over its section, and so says no more.
        section = (self._nulls + first) % q
        self._box = Box.of(block.lo[first], block.hi[first])
        self._seen_photon, self._nulls = True, 0
        self._descend(section)
        self._skip_settled_levels()

    def resume_from(self, windows: Block, counts: Floats) -> None:
        """Photons settle every level with one section that fits them. Nulls prove nothing."""
        if counts.any():
            self._known = verified_box(self.rig.field, windows, counts)
            self._seen_photon = True
            self._skip_settled_levels()

    def _skip_settled_levels(self) -> None:
        while self._known and not self.outcome and self._section_count() <= _MAX_BLOCK_LENGTH:
            sections = list(map(Box, *self._windows(list(range(self._section_count())))))
            possible = [index for index, box in enumerate(sections) if box.overlaps(self._known)]
            if len(possible) != 1:
                return
            self._box = sections[possible[0]]
            self._descend(possible[0])

    def estimate(self) -> Estimate:
        if self.outcome is not Outcome.NOTHING_THERE:
            return Estimate(self._box, 1.0)
        where = "this box: the emitter has bleached or left" if self._seen_photon else "the field"
        message = f"{self._null_cycles:,} cycles brought no photon from {where}."
        return Estimate(self._box, 1 - self._alpha**self._null_cycles, message=message)
