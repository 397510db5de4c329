"""The screens and the look together: one posterior over the field, and over an empty one."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ....core.block import Block, Box, Counts, Floats
from ....core.rig import Rig
from . import picture
from .candidate import CandidateKind, CandidateReport, CandidateTest
from .grid import WIDTH_DECIMALS, Width, field_grid, width_of, zoomed_width
from .likelihood_map import DIM_ODDS, LikelihoodMap
from .prior import DOUBT, Prior, cell_shares
from .spot_samples import Hint

# A candidate that showed nothing may have been dark, so it keeps these odds against the rest.
_DARK_ODDS = 0.1
_RULED_OUT_SIGMAS = 2.0
# A blinking emitter is missed more often than a steady one's likelihood says.
_BLINK_MARGIN = 2.5
# A dim spot is the answer once the odds on a bright one elsewhere are this low.
_NO_BRIGHTER = 0.02


class BayesPosterior:
    """Reads from each exposure which screen or look it belongs to, so records can rebuild it.

    A look's points lie on the corners of `lattice`; any other exposure belongs to the screen of
    its width. `screens` runs from the whole field to the finest zoom.
    """

    def __init__(self, rig: Rig, prior: Prior | None = None) -> None:
        self.rig = rig
        self.lattice = field_grid(rig, (0.0,) * rig.dims)
        self.screens: list[LikelihoodMap] = []
        self.look: CandidateTest | None = None
        # Spots that were measured and passed over, and places that shine but hold no emitter.
        self.dim_spots: list[CandidateReport] = []
        self.rejections = 0
        self._prior = prior
        self._ruled_out: list[Box] = []
        self._measured: list[Box] = []
        self._sources = np.empty((0, 1 + rig.dims))

    def update(self, block: Block, counts: Counts) -> None:
        if not len(block):
            return
        corners = (block.lo - self.lattice.box.lo) / self.lattice.pitch
        widths = (block.hi - block.lo).round(WIDTH_DECIMALS)
        in_look = ((np.abs(corners - corners.round()) < 1e-6) & (widths == 0)).all(axis=1)
        changes = (in_look[1:] != in_look[:-1]) | (widths[1:] != widths[:-1]).any(axis=1)
        starts = [0, *(np.flatnonzero(changes) + 1).tolist()]
        for start, end in zip(starts, [*starts[1:], len(block)], strict=True):
            if not in_look[start]:
                self.screen_for(width_of(block.lo[start], block.hi[start]))
            self.take(block[start:end], counts[start:end], in_look=bool(in_look[start]))

    def take(self, block: Block, counts: Counts, *, in_look: bool) -> None:
        """Take in exposures that are known to belong to the look, or else to the finest screen."""
        if in_look:
            self.look = self.look or self._new_look(block.lo[0])
            self.look.update(block, counts)
        else:
            photons = np.ascontiguousarray(counts, np.int64)
            self.screens[-1].evidence.update(block.lo, block.hi, block.gate_s, photons)

    def screen_for(self, width: Width) -> LikelihoodMap:
        """End any look, and zoom in, zoom out or start afresh to reach the screen of `width`."""
        self.end_look()
        screens = self.screens
        if any(screen.width == width for screen in screens):
            while screens[-1].width != width:
                finer = screens.pop()
                screens[-1].absorb(finer)
        elif screens and width == zoomed_width(self.rig, screens[-1].width):
            screens.append(screens[-1].zoomed(width, self.rest_of(screens[-1])))
        else:
            screens[:] = [self._new_screen(width)]
        return screens[-1]

    def _new_screen(self, width: Width) -> LikelihoodMap:
        grid = field_grid(self.rig, width)
        shares = cell_shares(self._prior, grid)
        screen = LikelihoodMap(self.rig, grid, width, shares, self.background_cps)
        self._apply_findings(screen, self._ruled_out)
        return screen

    @property
    def background_cps(self) -> float:
        return self.screens[0].evidence.background_cps if self.screens else self.rig.background_cps

    def _new_look(self, first_point: Floats) -> CandidateTest:
        rig = self.rig
        position, spread, odds = first_point, 4 * rig.sigma, 1.0
        seen_before = bool(self.dim_spots) and self.exhausted()
        if seen_before:
            position, spread, odds = self.brightest_dim_spot().position, 2 * rig.sigma, math.inf
        elif self.screens:
            position, spread = self.screens[-1].locate()
            spread = np.hypot(1.5 * spread, 0.6 * rig.sigma)
            # The odds are against an empty field, or an emitter elsewhere.
            odds = self.screens[-1].candidate_weight() / 2
        wary = (
            self.rejections > 0
            or len(self.dim_spots) > seen_before
            or (bool(self.screens) and self.screens[0].is_uneven())
            or self.background_cps > 2 * rig.background_cps + 0.05 * rig.signal_cps
        )
        hint = Hint(position, spread, self.background_cps + rig.dark_cps)
        return CandidateTest(
            rig, self.lattice, odds, hint, wary, [] if seen_before else self._measured
        )

    def brightest_dim_spot(self) -> CandidateReport:
        return max(self.dim_spots, key=lambda spot: spot.rate_cps)

    def missed_odds(self) -> float:
        """The odds on an emitter that the finest screen has not found, bright or dim."""
        _, stated, dim = self.screens[-1].evidence.sums()
        # A prior speeds the search up, and must not make it less thorough anywhere.
        least_share = DOUBT if self._prior else 1.0
        return (stated if self.dim_spots else _BLINK_MARGIN * max(stated, dim)) / least_share

    def exhausted(self) -> bool:
        """Whether the finest screen has ruled out all that is sought."""
        allowed = _NO_BRIGHTER if self.dim_spots else (1 - self.rig.confidence) / 2
        return self.missed_odds() < allowed

    def end_look(self) -> None:
        """Hand what the look found back to the screens."""
        if self.look is None:
            return
        rig, look, self.look = self.rig, self.look, None
        finding, (lit, lit_s) = look.finding(), look.lit
        at, spread, _ = look.hint
        core = Box(at, at).grown(np.hypot(_RULED_OUT_SIGMAS * rig.sigma, spread), rig.field)
        passed_over = finding.verdict in (CandidateKind.DIM, CandidateKind.NO_EMITTER)
        if passed_over:
            self._pass_over(finding, at)
        for screen in self.screens:
            # What shone here has also raised the evidence under every window that lit it.
            explained = lit.grown(screen.width, rig.field) if passed_over else core
            screen.limit(explained, _DARK_ODDS, self.rest_of(screen))
            if not any(screen.width):
                empty_cps = max(finding.background_cps - rig.dark_cps, 0)
                screen.note_background(lit.centre, empty_cps, lit_s)

    def _pass_over(self, finding: CandidateReport, candidate: Floats) -> None:
        """Rule out a finding, and the candidate from which the look was drawn to it."""
        if finding.verdict is CandidateKind.DIM:
            self.dim_spots.append(finding)
        else:
            self.rejections += 1
        if finding.rate_cps:
            self._sources = np.vstack([self._sources, [finding.rate_cps, *finding.position]])
        margin = _RULED_OUT_SIGMAS * self.rig.sigma
        boxes = [Box(at, at).grown(margin, self.rig.field) for at in (finding.position, candidate)]
        self._ruled_out += boxes
        self._measured.append(
            Box(finding.position, finding.position).grown(margin / 2, self.rig.field)
        )
        for screen in self.screens:
            self._apply_findings(screen, boxes)

    def _apply_findings(self, screen: LikelihoodMap, ruled_out: list[Box]) -> None:
        screen.evidence.sources = self._sources
        for box in ruled_out:
            screen.rule_out(box)
        if self.dim_spots:
            screen.expect_only_stated()

    def rest_of(self, screen: LikelihoodMap) -> float:
        """The weight that lies outside one of the screens."""
        outer = self.screens[: self.screens.index(screen) + 1]
        return sum(
            max(coarse.total - coarse.weight_in(fine.grid.box), 0.0)
            for coarse, fine in pairwise(outer)
        )

    def _layers(self) -> list[picture.Layer]:
        screens = self.screens or [self._first_screen()]
        shown = self.look.finding() if self.look else None
        if self.dim_spots and not (shown and shown.real > 0.5):
            spot, brighter = self.brightest_dim_spot(), self.screens[0].total
            shown = replace(spot, real=spot.real / (1 + brighter / DIM_ODDS))
        return picture.layers(screens, shown)

    def _first_screen(self) -> LikelihoodMap:
        """The prior alone, on cells coarse enough for any field."""
        return self._new_screen((float(self.rig.field.width.max()) / 32,) * self.rig.dims)

    def bits(self) -> float:
        return picture.bits(self._layers(), self.rig.field)

    def absent_probability(self) -> float:
        if not self.screens and not self.look:
            return 0.5
        worth = self.screens[0].evidence.dim_worth if self.screens else DIM_ODDS
        ratio = (self.rest_of(self.screens[-1]) + self.screens[-1].total) if self.screens else 1
        seen = [*self.dim_spots, *([self.look.finding()] if self.look else [])]
        real = max((finding.real for finding in seen), default=0.0)
        return (1 - real) / (1 + ratio / (1 + worth))

    def focus(self) -> Box:
        return picture.focus(self._layers(), self.rig.field)

    def density(self, box: Box, shape: tuple[int, ...]) -> Floats:
        return picture.density(self._layers(), box, shape)
