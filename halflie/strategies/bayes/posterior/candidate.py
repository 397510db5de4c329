"""A close look at one candidate with the bare spot, and the verdict on it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ....core.block import Block, Box, Counts, Floats
from ....core.rig import Rig
from ....core.tally import WindowTally
from .grid import Grid
from .spot_samples import Hint, SpotSamples, is_cramped, roomy_axes, take_glance

# A spot below the first share of the stated signal is an answer only if the field has no
# brighter one. One below the second is not what is sought.
BRIGHT_SHARE = 0.45
FAINTEST_SHARE = 0.15

_INSPECTION_PHOTONS = 150.0
# After this many times as much light, a verdict on the kind of spot is no longer put off.
_PATIENCE = 6.0
# A screen's evidence rests on a background and a brightness that may be wrong, so it is capped.
_MOST_ODDS = 10.0
_DISMISSED_NATS = -2.0
# Fewer photons than this can come from a spot and still look even.
_GLOW_PHOTONS = 50
_SEEN_NATS = 4.0
_UNDECIDED_PHOTONS = 100.0
# A round spot on an even background passes each of these about 999 times in 1,000.
_MOST_STRETCH = 13.8
_MOST_UNEVENNESS = 26.0
_SUSPECT_STRETCH = 6.0
_WIDEST = 1.55
_ROUNDEST_PAIR = 1.3
_DOUBLED_FLUX = 1.4
_CLEAR_SIGNIFICANCE = 8.0
_FARTHEST_SIGMAS = 5.0


class CandidateKind(Enum):
    UNSURE = auto()
    # It may be glow or a cluster, and only a deep look at its surroundings can tell.
    INSPECT = auto()
    NOTHING = auto()
    NO_EMITTER = auto()
    DIM = auto()
    BRIGHT = auto()


@dataclass(frozen=True, eq=False)
class CandidateReport:
    """`real` is the chance that a spot is there, and `inside` that `box` then holds it."""

    verdict: CandidateKind
    position: Floats
    uncertainty: Floats
    box: Box
    real: float
    inside: float
    rate_cps: float
    background_cps: float
    # Over the rig's PSF.
    width: float
    stretched: bool = False

    @property
    def confidence(self) -> float:
        return self.real * self.inside


def inspection_photons(rig: Rig, empty_cps: float) -> float:
    """How many photons of the stated signal it takes to judge a spot's shape."""
    return _INSPECTION_PHOTONS * (1 + 3 * empty_cps / rig.signal_cps)


def points_a_spot(rig: Rig, lattice: Grid) -> float:
    """The light on an emitter, in gates, when each corner of the lattice has one gate."""
    return float(np.prod(math.sqrt(2 * math.pi) * rig.sigma / lattice.pitch))


class CandidateTest:
    """The exposures of one candidate, which lie on the corners of `lattice`.

    A screen's exposures give only a loose hint of the position. They are uneven in space and
    spread in time, so an emitter that blinked or drifted would bias them.
    """

    def __init__(
        self, rig: Rig, lattice: Grid, odds: float, hint: Hint, wary: bool, cleared: Sequence[Box]
    ) -> None:
        """`odds` are those on an emitter beforehand.

        A `wary` look inspects whatever it sees. One that strays into a `cleared` box ends.
        """
        self._rig, self._lattice, self._wary, self._cleared = rig, lattice, wary, cleared
        self._log_odds = math.log(min(max(odds, 1e-6), 1.0 if wary else _MOST_ODDS))
        empty_cps = rig.background_cps + rig.dark_cps if is_cramped(rig) else hint.empty_cps
        self.empty_cps = max(empty_cps, 1e-3 * rig.signal_cps)
        self.hint = hint._replace(empty_cps=self.empty_cps)
        self._tally = WindowTally(rig)
        self._finding: CandidateReport | None = None

    def update(self, block: Block, counts: Counts) -> None:
        self._tally.add(block, counts.astype(np.float64))
        self._finding = None

    @property
    def lit(self) -> tuple[Box, float]:
        """The box round the exposures, and their total time."""
        block, _ = self._tally.merged()
        return Box(block.lo.min(axis=0), block.lo.max(axis=0)), float(block.gate_s.sum())

    def finding(self) -> CandidateReport:
        if self._finding is None:
            self._finding = self._judge(*self._tally.merged())
        return self._finding

    def _unjudged(self, glance: SpotSamples) -> CandidateReport:
        rig = self._rig
        position = np.clip(glance.weights @ glance.positions, *rig.field)
        box = rig.answer_box(position)
        return CandidateReport(
            CandidateKind.UNSURE,
            position,
            np.sqrt(glance.weights @ (glance.positions - position) ** 2) + 1e-6 * rig.sigma,
            box,
            1 / (1 + math.exp(min(-self._log_odds - glance.log_ratio, 700))),
            # The samples cannot resolve a smaller doubt than this.
            min(glance.inside(box), 1 - (1 - rig.confidence) / 20),
            math.exp(glance.weights @ np.log(glance.rates_cps + 1e-300)),
            float(glance.weights @ glance.backgrounds_cps),
            float(glance.weights @ glance.widths),
        )

    def _judge(self, block: Block, counts: Floats) -> CandidateReport:
        rig, total_s = self._rig, float(block.gate_s.sum())
        glance = take_glance(rig, block.lo, block.gate_s, counts, self.hint)
        finding = self._unjudged(glance)
        if glance.log_ratio + max(self._log_odds, 0) < _DISMISSED_NATS:
            mean_cps = float(counts.sum()) / total_s
            finding = replace(finding, position=block.gate_s @ block.lo / total_s, rate_cps=0.0)
            return self._dismissed(replace(finding, background_cps=mean_cps), total_s)
        offsets2 = (((block.lo - finding.position) / rig.sigma) ** 2).sum(axis=1)
        # What an emitter of the stated signal would have given so far.
        photons = rig.signal_cps * float(block.gate_s @ np.exp(-offsets2 / 2))
        needed = inspection_photons(rig, self.empty_cps)
        tired = photons > _PATIENCE * needed
        if glance.log_ratio < _SEEN_NATS:
            lost = photons > needed or offsets2.min() > _FARTHEST_SIGMAS**2
            return self._dismissed(finding, total_s) if lost else finding
        if any(box.holds(finding.position) for box in self._cleared):
            return replace(finding, verdict=CandidateKind.NO_EMITTER, rate_cps=0.0, real=0.0)
        outside = glance.outside > (0.8 if tired else 0.999)
        if outside or glance.chance(glance.rates_cps > self._faintest_cps) < 0.01:
            return replace(finding, verdict=CandidateKind.NO_EMITTER)
        if glance.outside > 0.08 and not (tired or self._wary):
            return finding
        wary = self._wary and roomy_axes(rig).all()
        if is_cramped(rig) or not (wary or self._is_odd(glance)):
            return replace(finding, verdict=self._kind(finding, glance, photons))
        around_s = block.gate_s[offsets2 < _FARTHEST_SIGMAS**2]
        depth = float(np.median(around_s)) if len(around_s) else 0.0
        if depth * rig.signal_cps * points_a_spot(rig, self._lattice) < 0.8 * needed and not tired:
            return replace(finding, verdict=CandidateKind.INSPECT)
        return self._inspected(finding, block, counts, photons / needed)

    @property
    def _faintest_cps(self) -> float:
        return FAINTEST_SHARE * self._rig.signal_cps

    def _dismissed(self, finding: CandidateReport, total_s: float) -> CandidateReport:
        """No spot shows. Glow explains the candidate for good; a dark emitter may come back."""
        excess = (finding.background_cps - self.empty_cps) * total_s
        glows = excess > max(self._faintest_cps * total_s, 4 * math.sqrt(self.empty_cps * total_s))
        if glows and finding.background_cps * total_s < _GLOW_PHOTONS:
            return finding
        return replace(
            finding, verdict=CandidateKind.NO_EMITTER if glows else CandidateKind.NOTHING
        )

    def _is_odd(self, glance: SpotSamples) -> bool:
        glow_cps = 2 * self.empty_cps + 0.05 * self._rig.signal_cps
        return (
            glance.stretch > _MOST_STRETCH
            or glance.unevenness > _MOST_UNEVENNESS
            or glance.chance(glance.widths > _WIDEST) > 0.5
            or glance.chance(glance.backgrounds_cps > glow_cps) > 0.8
        )

    def _kind(self, finding: CandidateReport, glance: SpotSamples, photons: float) -> CandidateKind:
        if finding.confidence < self._rig.confidence:
            return CandidateKind.UNSURE
        # Two emitters too close to resolve pass for one, until more light shows them stretched.
        flux = glance.rates_cps * glance.widths**self._rig.dims / self._rig.signal_cps
        doubled = glance.chance(flux > _DOUBLED_FLUX) > 0.9 or glance.stretch > _SUSPECT_STRETCH
        if doubled and photons * (glance.weights @ flux) < _UNDECIDED_PHOTONS:
            return CandidateKind.UNSURE
        bright = glance.chance(glance.rates_cps > BRIGHT_SHARE * self._rig.signal_cps)
        if 0.02 < bright < 0.85 and photons < 2 * _UNDECIDED_PHOTONS:
            return CandidateKind.UNSURE
        return self._by_rate(finding.rate_cps)

    def _by_rate(self, rate_cps: float) -> CandidateKind:
        if rate_cps < self._faintest_cps:
            return CandidateKind.NO_EMITTER
        return (
            CandidateKind.BRIGHT
            if rate_cps > BRIGHT_SHARE * self._rig.signal_cps
            else CandidateKind.DIM
        )

    def _inspected(
        self, glanced: CandidateReport, block: Block, counts: Floats, effort: float
    ) -> CandidateReport:
        # Deferred, because it needs SciPy and a clean specimen never gets here.
        from ....spots import Shape, fit_spot

        rig, tired = self._rig, effort > _PATIENCE
        axes = roomy_axes(rig)
        fit = fit_spot(
            block.lo[:, axes],
            block.gate_s,
            counts,
            sigma=rig.sigma[axes],
            start=glanced.position[axes],
            within=Box(rig.field.lo[axes], rig.field.hi[axes]),
        )
        if fit.shape is Shape.CLUSTER:
            fit = next(member for member in fit.members if member.shape is Shape.SPOT)
        if fit.shape is not Shape.SPOT:
            sure = effort > _PATIENCE / 3 or fit.significance > _CLEAR_SIGNIFICANCE
            verdict = CandidateKind.NO_EMITTER if sure else CandidateKind.INSPECT
            return replace(glanced, verdict=verdict, rate_cps=0.0, real=0.0)
        if not axes.all():
            # Only a spot taken to be round can be placed across a field thinner than itself.
            sure = glanced.confidence >= rig.confidence
            return replace(glanced, verdict=self._by_rate(glanced.rate_cps)) if sure else glanced
        box = rig.answer_box(fit.position)
        finding = CandidateReport(
            self._by_rate(fit.rate_cps),
            fit.position,
            fit.uncertainty,
            box,
            glanced.real,
            _normal_inside(rig, box, fit.position, fit.uncertainty),
            fit.rate_cps,
            fit.background_cps,
            fit.fwhm_um / rig.fwhm_um,
            fit.aspect > _ROUNDEST_PAIR,
        )
        close_call = abs(fit.rate_cps - BRIGHT_SHARE * rig.signal_cps) < 2.5 * fit.rate_error_cps
        sought = finding.verdict is not CandidateKind.NO_EMITTER
        if (close_call and not tired) or (sought and finding.confidence < rig.confidence):
            hopeless = tired and finding.verdict is CandidateKind.DIM and fit.misfit > 2
            return replace(
                finding, verdict=CandidateKind.NO_EMITTER if hopeless else CandidateKind.INSPECT
            )
        return finding


def _normal_inside(rig: Rig, box: Box, position: Floats, uncertainty: Floats) -> float:
    """The share of a normal error's mass in the field that lies in `box`."""
    # A fit's errors are themselves uncertain, which lengthens the tails.
    scale = 1 / (1.15 * math.sqrt(2) * uncertainty)
    inside = 1.0
    for edges in ((np.array([*box, *rig.field]) - position) * scale).T.tolist():
        lo, hi, field_lo, field_hi = map(math.erf, edges)
        inside *= (hi - lo) / (field_hi - field_lo + 1e-300)
    return min(inside, 1 - (1 - rig.confidence) / 20)
