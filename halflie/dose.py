"""Accounting for light, and holding it to a budget."""

import math
from bisect import bisect_right

import numpy as np

from . import optics
from .block import Block, Floats
from .mesh import Mesh, pitch_sigmas_for
from .rig import Rig
from .tally import WindowTally, join, merge_windows

_PITCH_SIGMAS = 0.6
_LEAST_SETTLING_S = 1e-3


class DoseLedger:
    """Keeps what was lit, because the emitter's dose is known only once its position is."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._lit = WindowTally(rig)

    def add(self, block: Block, lit_s: Floats) -> None:
        self._lit.add(block, lit_s)

    def totals(self, position: Floats) -> tuple[float, float]:
        """The dose at `position` in seconds, and the light on the specimen in spot-seconds."""
        block, lit_s = join(self._lit.parts())
        spots = optics.lit_spots(self._rig, block)
        full_beam_s = lit_s * optics.intensity(self._rig, spots)
        dose_s = (full_beam_s * optics.gain(self._rig, block, position)).sum()
        return float(dose_s), float((full_beam_s * spots).sum())


class SettlingForecast:
    """A generous guess at the light that real mirrors add while they settle.

    The rig's timing is a mean. A card also lingers at a block's start and at every turn, so each
    of those is allowed the longest wait that the instrument has yet reported for one.
    """

    def __init__(self) -> None:
        self._start_s = self._turn_s = _LEAST_SETTLING_S

    def learn(self, settling_s: Floats) -> None:
        self._start_s = max(self._start_s, float(settling_s[0]))
        self._turn_s = float(settling_s[1:].max(initial=self._turn_s))

    def lit_s(self, block: Block, modelled_s: Floats) -> Floats:
        steps = np.diff(block.lo + block.hi, axis=0, prepend=np.nan)
        straight = np.all(np.abs(np.diff(steps, axis=0, prepend=np.nan)) < 1e-9, axis=1)
        allowed_s = np.where(straight | ~steps.any(axis=1), 0, self._turn_s)
        allowed_s[0] = self._start_s
        return np.maximum(modelled_s, block.gate_s + allowed_s)


class DoseGuard:
    """Keeps the dose on every point of the field, and so on the emitter, within a limit."""

    def __init__(self, rig: Rig, limit_s: float) -> None:
        self._rig = rig
        self._mesh = Mesh(rig.field)
        self._allowed_s = limit_s * (1 + 1e-12)
        if not rig.is_game:
            pitch_sigmas = pitch_sigmas_for(rig.field.width / rig.sigma, _PITCH_SIGMAS)
            self._pitch = pitch_sigmas * rig.sigma
            # A sum of Gaussians is no sharper than one, which bounds it between the mesh's points.
            self._allowed_s *= math.exp(-rig.dims * pitch_sigmas**2 / 8)

    def add(self, block: Block, lit_s: Floats) -> None:
        windows, summed_s = merge_windows(block, lit_s)
        rig = self._rig
        if rig.is_game:
            self._mesh.add_sharp(windows.lo, windows.hi, summed_s)
            return
        full_beam_s = summed_s * optics.intensity(rig, optics.lit_spots(rig, windows))
        self._mesh.resolve(windows.lo, windows.hi, rig.sigma, self._pitch)
        self._mesh.add_blurred(windows.lo, windows.hi, rig.sigma, full_beam_s)

    def affordable(self, block: Block, lit_s: Floats) -> int:
        """How many of the block's first exposures keep within the limit."""

        def peak_s(length: int) -> float:
            self.add(block[:length], lit_s[:length])
            peak = float(self._mesh.values.max())
            self.add(block[:length], -lit_s[:length])
            return peak

        if peak_s(len(block)) <= self._allowed_s:
            return len(block)
        return bisect_right(range(1, len(block)), self._allowed_s, key=peak_s)
