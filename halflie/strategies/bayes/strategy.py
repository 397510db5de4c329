"""What bayes does next: sweep a screen, zoom, look at a candidate, or answer."""

import math

import numpy as np

from ..._kernels._likelihood_map import Route, windows_at
from ...core.block import MAX_BLOCK_S, Block, Box, Counts, Floats
from ...core.result import Outcome
from ...core.rig import Rig
from ...core.units import format_si
from ...evidence.dose import DoseLedger
from ...motion import turn_s
from ..base import Cost, Estimate, Strategy
from .posterior import BayesPosterior
from .posterior.candidate import CandidateKind, CandidateReport, inspection_photons
from .posterior.grid import zoomed_width
from .posterior.likelihood_map import DIM_SHARE, LikelihoodMap
from .posterior.prior import Prior
from .rounds import (
    budget_weight,
    care_for,
    glance_round,
    inspection_round,
    needed_photons,
    round_photons,
)
from .sweeps import best_pace, pace_on, whole_cost, zoom_pace

# A candidate with this share of the posterior is examined, and a zoom with less than this is left.
_PROMISING = 0.3
_ABANDONED = 0.1
# Once a spot is this sure, a gentle look spends its light on the position alone.
_SEEN = 0.9
# A small field is soon ruled out, but an emitter may be dark for a while, so it is watched on.
_LEAST_WATCH_S = 0.5
# A look ends the search once it has taken the light of this many usual ones.
_FUTILE_LOOKS = 200
# A spot below this share of the PSF's width is remarked on.
_NARROWEST = 0.65
_DEEPEST_NATS = 12.0
# Wide windows cannot tell glow from a spot, so they are narrowed after this many false leads.
_FALSE_LEADS = 6


class Bayes(Strategy):
    def __init__(self, rig: Rig, dose_weight: float, prior: Prior | None) -> None:
        super().__init__(rig)
        self._dose_weight, self._prior = dose_weight, prior
        self._posterior = BayesPosterior(rig, prior)
        self._widest_um = math.inf
        self._paced_for_cps = rig.background_cps
        self._pace = best_pace(rig, rig.background_cps, dose_weight, math.inf)
        self._expected = whole_cost(rig, self._pace, dose_weight)
        self._routes: dict[LikelihoodMap, Route] = {}
        self._ledger = DoseLedger(rig)
        # What is left of the block last planned. Nothing is decided until all of it has run.
        self._pending: Block | None = None
        self._looking = False
        self._look_photons = 0.0
        self._false_leads = 0
        self._watched_s = 0.0
        self._fallback: CandidateReport | None = None
        self._answer: Estimate | None = None
        self._posterior.screen_for(self._pace.width)

    def expected_cost(self) -> Cost:
        return self._expected

    def new_posterior(self) -> BayesPosterior:
        return BayesPosterior(self.rig, self._prior)

    def ask(self) -> Block:
        if self._pending is None:
            self._heed_budget()
            self._pending = self._sweep(self._posterior.screen_for(self._pace.width))
        return self._pending

    def tell(self, block: Block, counts: Counts) -> None:
        planned = self.ask()
        self._posterior.take(block, counts, in_look=self._looking)
        if self._watched_s < _LEAST_WATCH_S:
            self._watched_s += float(block.gate_s.sum()) + self.rig.block_s * (
                len(block) == len(planned)
            )
        if self.budget.dose_s:
            self._ledger.add(block, block.gate_s)
        if len(block) < len(planned):
            self._pending = planned[len(block) :]
        else:
            self._pending = self._after_round() if self._looking else self._after_sweep()

    def resume_from(self, windows: Block, counts: Floats) -> None:
        """Weigh them on the map of the whole field. A candidate is then tested afresh."""
        self._heed_budget()
        self._posterior.screen_for(self._pace.width)
        self._posterior.take(windows, counts.astype(np.int64), in_look=False)
        self._watched_s = float(windows.gate_s.sum())
        self._ledger.add(windows, windows.gate_s)
        self._pending = self._after_sweep()

    def estimate(self) -> Estimate:
        if self._answer:
            return self._answer
        posterior = self._posterior
        seen = [*posterior.dim_spots, *([posterior.look.finding()] if posterior.look else [])]
        best = max(seen, key=lambda finding: finding.confidence, default=None)
        if best and best.real > 0.5:
            return Estimate(best.box, best.confidence, best.position)
        box = posterior.focus()
        inside = float(posterior.density(box, (1,) * self.rig.dims).sum())
        return Estimate(box, min(inside, 1.0) * (1 - posterior.absent_probability()))

    def _heed_budget(self) -> None:
        """Choose the window again, now that the budget is known."""
        if not self.budget.dose_s:
            return
        rig = self.rig
        weight = budget_weight(rig, self.budget.dose_s)
        if weight > self._dose_weight:
            self._dose_weight = weight
            self._pace = best_pace(rig, self._paced_for_cps, weight, self._widest_um)
            self._posterior = BayesPosterior(rig, self._prior)

    @property
    def _empty_cps(self) -> float:
        return self._posterior.background_cps + self.rig.dark_cps

    def _sweep(self, screen: LikelihoodMap) -> Block:
        self._looking = False
        if screen not in self._routes:
            self._routes = {s: r for s, r in self._routes.items() if s in self._posterior.screens}
            self._routes[screen] = self._new_route(screen)
        centres, gate_s = self._routes[screen].plan()
        if not any(screen.width):
            return Block(centres, centres, gate_s)
        return Block(*windows_at(centres, screen.width, *self.rig.field), gate_s)

    def _new_route(self, screen: LikelihoodMap) -> Route:
        rig, pace = self.rig, self._pace
        if screen is not self._posterior.screens[0]:
            pitch = tuple(screen.grid.pitch.round(9).tolist())
            pace = zoom_pace(rig, screen.width, pitch, self._paced_for_cps)
        latency_s = max(rig.block_s, 20 * pace.gate_s)
        # Each nat beyond what was needed is light wasted on the emitter.
        nat_s = self._dose_weight / pace.nats_per_s
        depth_nats = math.sqrt(16 * latency_s / nat_s) if nat_s else math.inf
        return Route(
            screen.evidence,
            pace.width,
            pace.stride,
            gate_s=pace.gate_s,
            glides=pace.glides,
            free_move=rig.free_move_um,
            move_s=rig.move_s,
            speed=rig.move_speed_um_per_s,
            turn_s=turn_s(rig),
            latency_s=latency_s,
            longest_s=0.95 * MAX_BLOCK_S,
            depth_nats=min(max(depth_nats, 1.0), _DEEPEST_NATS),
        )

    def _after_sweep(self) -> Block | None:
        posterior = self._posterior
        screen = posterior.screens[-1]
        beyond = posterior.rest_of(screen)
        if screen.total < _ABANDONED * min(beyond, 1) or posterior.exhausted():
            if screen is not posterior.screens[0]:
                return self._zoom_out()
            # Watching would spend a dose budget.
            if posterior.dim_spots or self.budget.dose_s or self._watched_s >= _LEAST_WATCH_S:
                return self._give_up()
        if self._repaced():
            return self._sweep(posterior.screen_for(self._pace.width))
        if screen.candidate_weight() < _PROMISING * min(screen.total + beyond, 3):
            return self._sweep(screen)
        if finer := zoomed_width(self.rig, screen.width):
            return self._sweep(posterior.screen_for(finer))
        self._look_photons = 0.0
        return self._glance(self._around(*screen.locate()))

    def _zoom_out(self) -> Block:
        self._false_leads += 1
        posterior = self._posterior
        return self._sweep(posterior.screen_for(posterior.screens[-2].width))

    def _repaced(self) -> bool:
        """Choose the window again if the background is not as thought. True if it is another."""
        rig, posterior, old = self.rig, self._posterior, self._pace
        measured_cps = posterior.background_cps
        floor_cps = 1e-3 * rig.signal_cps
        change = (measured_cps + floor_cps) / (self._paced_for_cps + floor_cps)
        misled = any(old.width) and self._false_leads + 2 * posterior.rejections >= _FALSE_LEADS
        if misled and (posterior.rejections or posterior.screens[0].is_uneven()):
            self._widest_um = max(old.width) / 5
            self._false_leads = -2 * posterior.rejections
            change = math.inf
        if 0.5 < change < 2:
            return False
        # Few distinct figures keep the cache of paces useful.
        self._paced_for_cps = float(f"{measured_cps:.1g}")
        pace = best_pace(rig, self._paced_for_cps, self._dose_weight, self._widest_um)
        root = posterior.screens[0]
        kept = pace_on(rig, root.grid, old.width, self._paced_for_cps)
        worth_restart = pace.sweep.time_s < 0.6 * kept.sweep.time_s or math.isinf(change)
        self._pace = pace if worth_restart else kept
        if self._pace.width != old.width:
            return True
        if self._pace.gate_s != old.gate_s or self._pace.stride != old.stride:
            self._routes.pop(root, None)
        return False

    def _around(self, position: Floats, spread: Floats) -> Box:
        margin = np.clip(1.5 * spread - 0.8 * self.rig.sigma, 0, 8 * self.rig.sigma)
        return Box(position, position).grown(margin, self.rig.field)

    def _affordable(self, position: Floats, photons: float) -> float:
        """At most half of what is left of the dose budget, so that the round is not cut short."""
        if not self.budget.dose_s:
            return photons
        left_s = 0.85 * self.budget.dose_s - self._ledger.totals(position)[0]
        return min(photons, left_s * self.rig.signal_cps / 2)

    def _glance(self, likely: Box, seen: bool = False) -> Block:
        self._looking = True
        photons = round_photons(self.rig, self._empty_cps, self._dose_weight)
        # Rounds grow, so that a dim emitter does not take a great many of them.
        photons = max(photons, self._look_photons / (6 if self._dose_weight else 2))
        photons = self._affordable(likely.centre, photons)
        self._look_photons += photons
        care = care_for(self.rig, self._dose_weight, bool(self.budget.dose_s))
        return glance_round(self.rig, self._posterior.lattice, likely, photons, care, seen)

    def _inspect(self, position: Floats) -> Block:
        photons = max(inspection_photons(self.rig, self._empty_cps), self._look_photons / 2)
        photons = self._affordable(position, photons)
        self._look_photons += photons
        return inspection_round(self.rig, self._posterior.lattice, position, photons)

    def _look_is_futile(self) -> bool:
        usual = max(
            each(self.rig, self._empty_cps) for each in (needed_photons, inspection_photons)
        )
        return self._look_photons > _FUTILE_LOOKS * usual

    def _after_round(self) -> Block | None:
        posterior = self._posterior
        assert posterior.look is not None
        finding = posterior.look.finding()
        if (
            finding.verdict in (CandidateKind.UNSURE, CandidateKind.INSPECT)
            and self._look_is_futile()
        ):
            message = "More light does not place this spot any better; it may be drifting."
            self.outcome = Outcome.BUDGET_SPENT
            self._answer = Estimate(finding.box, finding.confidence, finding.position, message)
            return None
        if finding.verdict is CandidateKind.UNSURE:
            return self._glance(
                self._around(finding.position, finding.uncertainty),
                finding.real > _SEEN and finding.inside < self.rig.confidence,
            )
        if finding.verdict is CandidateKind.INSPECT:
            return self._inspect(finding.position)
        if finding.verdict is CandidateKind.BRIGHT:
            self._found(finding)
        elif self._fallback:
            self._found_dim(finding, self._fallback)
        else:
            return self._sweep(posterior.screen_for(posterior.screens[-1].width))
        return None

    def _found(self, finding: CandidateReport, message: str = "") -> None:
        if finding.stretched:
            message += " The spot is not round: it may be two emitters, or astigmatic."
        if finding.width < _NARROWEST:
            message += " The spot is narrower than the rig's FWHM allows: it may be an artefact."
        self.outcome = Outcome.FOUND
        self._answer = Estimate(finding.box, finding.confidence, finding.position, message.strip())

    def _found_dim(self, again: CandidateReport, first: CandidateReport) -> None:
        shines = again.verdict is CandidateKind.DIM
        finding = again if shines else first
        message = (
            f"It gives about {format_si(finding.rate_cps, 'cps', 2)}, well below the stated "
            f"{format_si(self.rig.signal_cps, 'cps')}, and the field has none as bright as that."
        )
        self._found(finding, message if shines else f"{message} It has since faded.")

    def _give_up(self) -> Block | None:
        """No emitter as sought is left: return to the best dim spot, or say that there is none."""
        posterior = self._posterior
        if posterior.dim_spots:
            # It is measured again, because it may have drifted since.
            self._fallback = posterior.brightest_dim_spot()
            # Rounds grow with the light already spent, and a dim spot needs a long one.
            dimness = self.rig.signal_cps / self._fallback.rate_cps
            self._look_photons = 2 * dimness * needed_photons(self.rig, self._empty_cps)
            return self._glance(Box(self._fallback.position, self._fallback.position))
        faintest = format_si(DIM_SHARE * self.rig.signal_cps, "cps", 2)
        message = f"No emitter of {faintest} or more is in the field."
        if posterior.rejections:
            message += f" Places that shone but were no such emitter: {posterior.rejections}."
        self.outcome = Outcome.NOTHING_THERE
        self._answer = Estimate(self.rig.field, 1 / (1 + posterior.missed_odds()), message=message)
        return None
