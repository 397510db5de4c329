"""Refocus: the exact position of an emitter that is known to be nearby.

A small lattice finds the spot. The beam then circles on its flanks, where a photon tells most
about position, until the fit is tight enough.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from scipy.special import erf

from ..core.block import Block, Box, Floats
from ..core.checks import check_number
from ..core.result import Outcome
from ..core.rig import Rig
from ..core.settings import About
from ..core.units import format_position, format_si
from ..motion.orders import to_and_fro
from ..motion.painting import lattice, whole_gates_s
from ..spots import Shape, SpotFit, fit_spot
from ..spots.fit import MAX_MAJOR_WIDTH, STANDING_OUT
from ..spots.patch import Patch, directions
from .base import Cost, Estimate, Strategy
from .registry import Purpose, described
from .scripted import Script, ScriptedStrategy

DEFAULT_REACH_UM = 1.0
DIMMEST_SHARE = 0.1
_MOST_REACH_FWHMS = 15
_PITCH_SIGMAS = 1.4
_FRAME_SIGMAS = 4.5
_FIRST_PHOTONS = 50
# The light of each lattice. The first frames the start alone, and the rest span the whole reach.
_LOOKS = (1, 1, 3, 9, 27)
_PASSES = 4
# In standard errors: a peak that deserves a fit.
_LIKELY = 4.0
_FLANK_SIGMAS = math.sqrt(2)
_ORBIT_POINTS = 8
# Many quick orbits, so that blinking dims every side alike.
_ORBIT_S = 1e-3
_MOST_ORBITS = 200
_PINNINGS = 6
_WIDE = 1.5
# An exposure this far from a slice sees 99.5% of what it would see in it.
_SAME_PLACE_SIGMAS = 0.1


@described("Refocus", rigs="optics", purpose=Purpose.REFOCUS)
def create(
    rig: Rig,
    *,
    position: Annotated[
        Sequence[float] | None, About("Start", "Where to start", unit="µm", blank="the centre")
    ] = None,
    reach_um: Annotated[
        float, About("Reach", "How far to look on each axis", above=0)
    ] = DEFAULT_REACH_UM,
    uncertainty_um: Annotated[
        float, About("Uncertainty", "The standard error to stop at", at_least=0.001)
    ] = 0.008,
) -> Strategy:
    """Finds the exact position of the nearest emitter.

    In z the reach and the uncertainty grow by the ratio of the PSF's length to its width. The
    uncertainty also grows in proportion for a spot more than half as wide again as the PSF.
    """
    start = rig.field.centre if position is None else np.array(position, dtype=np.float64)
    rig.check_inside("The position to refocus on", start)
    most_um = max(_MOST_REACH_FWHMS * rig.fwhm_um, DEFAULT_REACH_UM)
    check_number("reach_um", reach_um, above=0, at_most=most_um)
    return _Refocus(rig, start, reach_um, uncertainty_um)


class _Slice:
    """Exposures along some of the axes, with the others held at `through`."""

    def __init__(self, rig: Rig, axes: slice, through: Floats) -> None:
        self._rig, self._axes, self._through = rig, axes, through.copy()
        self.sigma = rig.sigma[axes]
        self.field = Box(rig.field.lo[axes], rig.field.hi[axes])
        self.is_axial = axes.start == 2
        self._points = np.empty((0, len(self.sigma)))
        self._gate_s, self._counts = np.empty(0), np.empty(0)

    def __len__(self) -> int:
        return len(self._counts)

    def take_in(self, windows: Block, counts: Floats) -> None:
        """Add those of an earlier run's exposures that lie in this slice."""
        off = np.abs(windows.lo - self._through) > _SAME_PLACE_SIGMAS * self._rig.sigma
        off[:, self._axes] = False
        rows = ~(off | (windows.lo != windows.hi)).any(axis=1)
        self._add(windows.lo[rows, self._axes], windows.gate_s[rows], counts[rows])

    def _add(self, points: Floats, gate_s: Floats, counts: Floats) -> None:
        self._points = np.vstack([self._points, points])
        self._gate_s = np.append(self._gate_s, gate_s)
        self._counts = np.append(self._counts, counts)

    def expose(self, points: Floats, gate_s: float) -> Script[None]:
        points = np.clip(points, *self.field)
        whole = np.tile(self._through, (len(points), 1))
        whole[:, self._axes] = points
        block = Block.points(whole, whole_gates_s(self._rig, gate_s))
        counts = yield block
        self._add(points, block.gate_s, counts.astype(np.float64))

    def cover(self, centre: Floats, reach: Floats, sigma: Floats, spot_s: float) -> Script[None]:
        """A lattice that gives a spot of width `sigma` the worth of `spot_s` on its peak."""
        points = lattice(Box(centre, centre).grown(reach, self.field), _PITCH_SIGMAS * sigma)
        spot_points = (math.sqrt(2 * math.pi) / _PITCH_SIGMAS) ** len(sigma)
        gate_s = spot_s / spot_points
        passes = 1 if self.is_axial else min(math.ceil(gate_s / self._rig.min_gate_s), _PASSES)
        yield from self.expose(to_and_fro(points, passes), gate_s / passes)

    def frames(self, place: Floats) -> bool:
        """Whether the exposures reach the background on every side of `place`."""
        needed = Box(place, place).grown(2.6 * self.sigma, self.field)
        seen = Box(self._points.min(axis=0), self._points.max(axis=0))
        return all(map(seen.grown(_PITCH_SIGMAS / 2 * self.sigma, self.field).holds, needed))

    def peaks(self) -> Floats:
        """The local maxima of the rate that noise does not explain."""
        patch = Patch(self._points / self.sigma, self._gate_s, self._counts)
        places = np.unique(patch.at, axis=0)
        return np.asarray(places[patch.peak_heights(places) >= _LIKELY] * self.sigma)

    def fit(self, near: Floats, widths: float = 1.0) -> SpotFit:
        """The spot at `near` or, if that is a cluster, its member nearest to the start."""
        offsets = np.linalg.norm((self._points - near) / self.sigma, axis=1)
        kept = offsets <= max(1.5 * _FRAME_SIGMAS * widths, offsets.min())
        exposures = self._points[kept], self._gate_s[kept], self._counts[kept]
        fit = fit_spot(*exposures, sigma=self.sigma, start=near, within=self.field)
        start = self._through[self._axes]
        return min(fit.members or [fit], key=lambda each: np.linalg.norm(each.position - start))


class _Refocus(ScriptedStrategy):
    def __init__(self, rig: Rig, start: Floats, reach_um: float, uncertainty_um: float) -> None:
        super().__init__(rig)
        stretch = rig.sigma / rig.sigma[0]
        self._start, self._at = start, start.copy()
        self._reach, self._wanted = reach_um * stretch, uncertainty_um * stretch
        self._uncertainty = self._reach.copy()
        murk = (rig.background_cps + rig.dark_cps) / rig.signal_cps
        self._first_look_s = _FIRST_PHOTONS * (1 + 3 * murk) / rig.signal_cps
        self._earlier = Block.points(np.empty((0, rig.dims)), 0.0), np.empty(0)

    def resume_from(self, windows: Block, counts: Floats) -> None:
        self._earlier = windows, counts

    def _slice(self, axes: slice, through: Floats) -> _Slice:
        cut = _Slice(self.rig, axes, through)
        cut.take_in(*self._earlier)
        return cut

    def script(self) -> Script[Outcome]:
        plane, depth = slice(0, 2), slice(2, 3)
        if self.rig.dims == 3 and not (
            (yield from self._sight()) and (yield from self._fix(depth))
        ):
            return Outcome.NOTHING_THERE
        fit = yield from self._fix(plane)
        if fit is None:
            return Outcome.NOTHING_THERE
        self.emitters = (replace(fit, position=self._at, uncertainty=self._uncertainty).spot(),)
        return Outcome.FOUND

    def _sight(self) -> Script[bool]:
        """Find the spot in some plane, well enough to aim a scan in z through it."""
        rig, step_um = self.rig, 2 * float(self.rig.sigma[2])
        steps = int(self._reach[2] / step_um)
        depths = self._start[2] + step_um * np.array(sorted(range(-steps, steps + 1), key=abs))
        planes = {
            z: self._slice(slice(0, 2), np.append(self._start[:2], z))
            for z in np.clip(depths, rig.field_lo[2], rig.field_hi[2]).tolist()
        }
        for look in range(len(_LOOKS)):
            for z, plane in planes.items():
                if fit := (yield from self._look(plane, slice(0, 2), look)):
                    self._at = np.append(fit.position, z)
                    return True
        return False

    def _fix(self, axes: slice) -> Script[SpotFit | None]:
        """Find the spot along `axes` and pin it there."""
        cut = self._slice(axes, self._at)
        for look in range(len(_LOOKS)):
            if fit := (yield from self._look(cut, axes, look)):
                fit = yield from self._pin(cut, fit, self._wanted[axes])
                if self._is_emitter(cut, fit, axes):
                    self._at[axes], self._uncertainty[axes] = fit.position, fit.uncertainty
                    return fit
        return None

    def _look(self, cut: _Slice, axes: slice, look: int) -> Script[SpotFit | None]:
        """One more lattice, and the nearest spot that it shows."""
        start, frame = self._at[axes], _FRAME_SIGMAS * cut.sigma
        reach = np.maximum(self._reach[axes] + cut.sigma, frame) if look else frame
        spot_s = self._first_look_s * _LOOKS[look]
        # What a resumed run brought may already show the spot.
        if look or not (len(cut) and len(cut.peaks())):
            yield from cut.cover(start, reach, cut.sigma, spot_s)
        for place in sorted(cut.peaks(), key=lambda place: np.linalg.norm(place - start)):
            if not cut.frames(place):
                yield from cut.cover(place, frame, cut.sigma, spot_s / 2)
            if self._is_emitter(cut, fit := cut.fit(place), axes):
                return fit
        return None

    def _is_emitter(self, cut: _Slice, fit: SpotFit, axes: slice) -> bool:
        # A real focus is often far longer than the rig says, so in z any width will do.
        shaped = fit.shape is Shape.SPOT or (cut.is_axial and fit.shape is Shape.GLOW)
        dimmest_cps = max(DIMMEST_SHARE * self.rig.signal_cps, STANDING_OUT * fit.roughness_cps)
        near = np.abs(fit.position - self._start[axes]) <= self._reach[axes] + cut.sigma
        return bool(shaped and fit.rate_cps >= dimmest_cps and near.all())

    def _pin(self, cut: _Slice, fit: SpotFit, wanted: Floats) -> Script[SpotFit]:
        framed = 1.0
        # The centre keeps a narrow bright spot from passing for a wide dim one.
        orbit = np.vstack([directions(len(wanted), _ORBIT_POINTS), np.zeros(len(wanted))])
        for _ in range(_PINNINGS):
            aim, rate_cps = fit.position, max(fit.rate_cps, DIMMEST_SHARE * self.rig.signal_cps)
            # A width from few photons is not to be trusted, so it is drawn towards the PSF's.
            trust = fit.significance**2 / (fit.significance**2 + 100)
            widths = np.clip(fit.sigma / cut.sigma, 0.5, MAX_MAJOR_WIDTH) ** trust
            sigma = widths * cut.sigma
            if widths.max() > 1.5 * framed:
                framed = float(widths.max())
                spot_s = _FIRST_PHOTONS * (1 + 3 * fit.background_cps / rate_cps) / rate_cps
                yield from cut.cover(aim, _FRAME_SIGMAS * sigma, sigma, spot_s)
            known = (fit.misfit / fit.uncertainty) ** 2
            # Placing a wide spot as finely as a sharp one would cost many times the dose.
            enough = wanted * np.maximum(widths / _WIDE, 1)
            lacking = np.maximum(1.3 / enough**2 - known, 0.3 / enough**2)
            time_s = _orbiting_s(lacking * sigma**2, rate_cps, fit.background_cps)
            # A focus drive is slow, so in z each flank is visited once.
            orbits = 1 if cut.is_axial else min(math.ceil(time_s / _ORBIT_S), _MOST_ORBITS)
            points = np.tile(aim + _FLANK_SIGMAS * sigma * orbit, (orbits, 1))
            yield from cut.expose(points, time_s / (orbits * (len(orbit) - 1)))
            fit = cut.fit(aim, framed)
            centred = np.all(np.abs(fit.position - aim) <= 0.5 * sigma)
            # More photons cannot mend a misfit, so it ends the pinning once it dominates the error.
            tight = np.all(fit.uncertainty / fit.misfit <= enough) or fit.misfit > 2
            if fit.shape is Shape.NOTHING or (centred and tight):
                break
        return fit

    def estimate(self) -> Estimate:
        rig = self.rig
        if not self.emitters:
            area = Box(self._start, self._start).grown(self._reach, rig.field)
            message = (
                f"No spot of {format_si(DIMMEST_SHARE * rig.signal_cps, 'counts/s')} or more "
                f"stands out within {format_si(self._reach[0], 'µm')} of "
                f"{format_position(rig, self._start)}."
            )
            return Estimate(area, 0.0, self._start, message if self.outcome else "")
        box = rig.answer_box(self._at)
        inside = erf(rig.precision / (2 * math.sqrt(2) * self._uncertainty))
        moved = format_si(float(np.linalg.norm(self._at - self._start)), "µm", 2)
        return Estimate(box, float(inside.prod()), self._at, f"The spot is {moved} from the start.")

    def expected_cost(self) -> Cost:
        rig = self.rig
        sides = np.full(min(rig.dims, 2), 2 * _FRAME_SIGMAS)
        looks = 1 if rig.dims < 3 else 3
        look_s = self._first_look_s * float(np.prod(sides / math.sqrt(2 * math.pi)))
        pin_s = _orbiting_s((rig.sigma / self._wanted) ** 2, rig.signal_cps, rig.background_cps)
        queries = looks * _PASSES * float(np.prod(sides / _PITCH_SIGMAS))
        queries += _ORBIT_POINTS * pin_s / _ORBIT_S
        return Cost(queries, looks * (look_s + 2 * rig.block_s) + pin_s)


def _orbiting_s(information: Floats, rate_cps: float, background_cps: float) -> float:
    """The time on the flanks that gives this Fisher information on each axis, in 1 / sigma²."""
    flank_cps = rate_cps * math.exp(-(_FLANK_SIGMAS**2) / 2)
    per_s = _FLANK_SIGMAS**2 * flank_cps**2 / (flank_cps + background_cps)
    return float(information.max() * len(information) / per_s)
