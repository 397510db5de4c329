"""What the paper says in prose, each statement put to a test. The wording here is a paraphrase."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import theory
from ..core.cells import levels_needed
from ..montecarlo import BisectGame, RasterGame, run_trials
from . import printed
from .simulations import ALPHA, CELLS, QS, SWEEP_CELLS, Simulations
from .tables import STANDARD_ERRORS

# The rows of the paper's map of the best q.
MAP_ALPHAS = [step / 100 for step in range(100)]
# That of the paper's main example.
_PRECISION = 1 / CELLS


class Claim(NamedTuple):
    """`holds` is None where the paper states no figure that a measurement could pass or fail."""

    section: str
    claim: str
    holds: bool | None
    found: str


_Checked = Iterator[tuple[str, bool | None, str]]


def claims(simulations: Simulations) -> list[Claim]:
    """Call this after the tables, because one claim is about every search simulated so far."""
    sections = {
        "Mathematical formalism": _formalism(),
        "Proposals": _proposals(simulations),
        "First-pass analysis": (*_main_example(), *_penalties()),
        "Zero half-lie rate": _without_loss(),
        "Realistic microscopy parameters": _realistic(),
        "General solution": _general_solution(simulations),
        "Behaviour with changes in loss": _changes_in_loss(),
        "Conclusions": _conclusions(simulations),
    }
    return [
        Claim(section, claim, None if holds is None else bool(holds), found)
        for section, checked in sections.items()
        for claim, holds, found in checked
    ]


def _mean(q: int, alpha: float) -> float:
    return theory.mean_queries(q, alpha, _PRECISION)


def _percent_over(value: float, base: float) -> float:
    return 100 * (value / base - 1)


def _formalism() -> _Checked:
    boundaries = np.linspace(0, 1, 10_001)
    peaks = [boundaries[theory.mutual_information_bits(boundaries, a).argmax()] for a in MAP_ALPHAS]
    best = np.array([theory.optimal_boundary(alpha) for alpha in MAP_ALPHAS])
    gap = np.abs(best - peaks).max()
    yield (
        "The closed form of the optimal boundary maximises the mutual information.",
        gap <= 1e-4,
        f"It is within {gap:.0e} of the peak on a grid of 1e-4, at 100 losses.",
    )
    low, high = theory.optimal_boundary(1e-9), theory.optimal_boundary(1 - 1e-9)
    yield (
        "The optimal boundary tends to 1/2 with no loss and to 1/e with total loss.",
        abs(low - 0.5) < 1e-6 and abs(high - 1 / math.e) < 1e-6,
        f"{low:.6f} at alpha 1e-9, and {high:.6f} at 1 - 1e-9.",
    )
    yield (
        "With any loss it is best to light less than half.",
        best[1:].max() < 0.5,
        f"At most {best[1:].max():.4f} from alpha 0.01 on.",
    )


def _proposals(simulations: Simulations) -> _Checked:
    def mean(dwell: int, **options: bool) -> float:
        game = RasterGame(dwell, 0, 1e-3, 1, None, **options)
        return run_trials(game, simulations.trials, simulations.seed, threads=1).mean

    # The noise of a uniform place, and the half cell that the paper leaves out.
    slack = STANDARD_ERRORS / math.sqrt(3 * simulations.trials) + 1e-3
    verified, whole, early = mean(1, verify=True), mean(10), mean(10, stop_early=True)
    yield (
        "With no loss, rastering n cells with verification takes (n + 1)/2 queries.",
        math.isclose(verified, 500.5, rel_tol=slack),
        f"{verified:.1f} simulated for 1,000 cells.",
    )
    yield (
        "A raster takes gamma queries a cell, or half as many if it stops at the emitter.",
        whole == 10_000 and math.isclose(early, 5_000, rel_tol=slack),
        f"{whole:,.0f} and {early:,.0f} simulated for 1,000 cells and gamma 10, with no loss.",
    )


def _main_example() -> _Checked:
    bi, tri, tetra = (theory.QueryDistribution(q, ALPHA, _PRECISION) for q in QS[:3])
    optimal = theory.estimated_optimal_queries(ALPHA, _PRECISION)
    yield "At alpha 0.99 the estimated optimum is 6240 queries.", optimal == 6240, f"{optimal}."
    for name in ("mode", "median", "mean"):
        least, middle, most = (getattr(each, name) for each in (tri, tetra, bi))
        side = "above" if name == "mean" else "below"
        yield (
            f"By the {name}, q = 3 beats 4, which beats 2, and is {side} the estimated optimum.",
            least < middle < most and (least > optimal) == (side == "above"),
            f"{least:g}, {middle:g} and {most:g}, beside {optimal}.",
        )
    queries = np.arange(20_000)
    ahead = tri.sf(queries) <= np.minimum(bi.sf(queries), tetra.sf(queries))
    share = float(tri.pmf(queries)[ahead].sum())
    yield (
        "Trisection's cumulative curve is left of both others for almost all of the trials.",
        None,
        f"For {share:.1%} of them.",
    )


def _penalties() -> _Checked:
    perfect = theory.estimated_optimal_queries(0, _PRECISION)
    yield "With no loss a perfect scheme takes 34 queries.", perfect == 34, f"{perfect}."
    for q, said in ((2, 50), (3, 24), (4, 24)):
        extra = _percent_over(_mean(q, 0), perfect)
        claim = f"With no loss, q = {q} takes {said}% more queries than a perfect scheme."
        yield claim, round(extra) == said, f"{extra:.1f}%."

    losses = np.linspace(0, 0.1, 100_001)[1:]
    chances = [
        math.comb(35, lies) * losses**lies * (1 - losses) ** (35 - lies) for lies in range(3)
    ]
    first, last = losses[np.argmax(chances, axis=0) == 1][[0, -1]]
    yield (
        "In 35 queries, one half-lie is the likeliest number for alpha from 1/36 to 1/18.",
        (round(1 / first), round(1 / last)) == (36, 18),
        f"From 1/{1 / first:.1f} to 1/{1 / last:.1f}.",
    )
    bound = theory.rivest_bound(_PRECISION)
    yield "The Rivest bound for one half-lie is 39 queries.", bound == 39, f"{bound}."
    least, most = (_percent_over(_mean(3, alpha), bound) for alpha in (1 / 36, 1 / 18))
    yield (
        "Trisection is within 11% of the Rivest bound for alpha from 1/36 to 1/18.",
        round(most) <= 11,
        f"It is {least:.1f}% to {most:.1f}% above it.",
    )
    over_bi, over_tetra = (
        [_percent_over(_mean(q, alpha), _mean(3, alpha)) for alpha in MAP_ALPHAS] for q in (2, 4)
    )
    yield (
        "At precision 1e-10, bisection costs 8% to 21% more than trisection, most at low loss.",
        (round(min(over_bi)), round(max(over_bi)), round(over_bi[0])) == (8, 21, 21),
        f"From {over_bi[0]:.1f}% at no loss to {over_bi[-1]:.1f}% at alpha 0.99.",
    )
    yield (
        "Tetrasection also costs more than trisection there, but less than bisection.",
        all(0 < tetra < bi for tetra, bi in zip(over_tetra, over_bi, strict=True)),
        f"From {over_tetra[0]:.1f}% more at no loss to {over_tetra[-1]:.1f}% at alpha 0.99.",
    )
    extra = _percent_over(_mean(3, ALPHA), theory.estimated_optimal_queries(ALPHA, _PRECISION))
    yield "At alpha 0.99 trisection is 1% above the optimum.", round(extra) == 1, f"{extra:.1f}%."
    saving = -_percent_over(_mean(3, ALPHA), _mean(2, ALPHA))
    yield (
        "At alpha 0.99 trisection beats bisection by 10%.",
        10 in (round(saving), round(over_bi[-1])),
        f"It takes {saving:.1f}% fewer queries; bisection takes {over_bi[-1]:.1f}% more.",
    )


def _without_loss() -> _Checked:
    costs = [theory.mean_queries(q, 0, 1 / q) for q in QS]
    yield (
        "With no loss a level costs q/2 queries.",
        costs == [q / 2 for q in QS],
        f"{', '.join(f'{cost:g}' for cost in costs)} for q = 2 to 5.",
    )
    optimal = theory.count_winners(0, 10**6).optimal
    ((winner, wins),) = optimal.most_common(1)
    claim = "With no loss, up to 1e6 cells, tetrasection wins most often."
    yield claim, winner == 4, f"q = {winner} wins {wins:,} times."
    yield "No q above 8 ever wins there.", max(optimal) <= 8, f"The largest is {max(optimal)}."
    either = sum(span.size for span in theory.best_q_spans(0, 10**6) if {3, 4} & {*span.winners})
    yield "q = 3 or 4 wins 987,353 times there.", either == 987_353, f"{either:,} times."


def _realistic() -> _Checked:
    two, three, four = (theory.nearness(q, 1e-6) for q in QS[:3])
    yield (
        "1e6 is much nearer to powers of 2 and 4 than of 3.",
        2 * max(two, four) < three,
        f"F is {two:.3f} and {four:.3f}, against {three:.3f}.",
    )
    ranked = sorted(QS, key=lambda q: theory.mean_queries(q, ALPHA, 1e-6))
    yield (
        "Trisection still has the least mean there, and pentasection the greatest.",
        (ranked[0], ranked[-1]) == (3, 5),
        f"From least to greatest, q = {', '.join(map(str, ranked))}.",
    )
    precisions = [1 / cells for cells in printed.ANALYTIC_MEANS]
    nearest = [min((theory.nearness(q, at), q) for q in QS)[1] for at in precisions]
    won = sum(q in theory.best_q(ALPHA, at) for q, at in zip(nearest, precisions, strict=True))
    yield (
        "The q with the least F usually does not have the least mean.",
        won < len(precisions) / 2,
        f"It has at {won} of the {len(precisions)} precisions of Table 5.",
    )


def _general_solution(simulations: Simulations) -> _Checked:
    levels = np.array([[levels_needed(q, cells) for cells in SWEEP_CELLS] for q in QS])
    one_level = [theory.QueryDistribution(q, ALPHA, 1 / q) for q in QS]
    means = levels * [[law.mean] for law in one_level]
    spreads = np.sqrt(levels) * [[law.std] for law in one_level]
    errors = (np.array([simulations.sweep[q] for q in QS]) - means) / spreads
    misfit = math.sqrt(simulations.sweep_trials * (errors**2).mean())
    yield (
        "The formula for the mean describes the simulated sweep.",
        abs(misfit - 1) < STANDARD_ERRORS / math.sqrt(errors.size),
        f"Its {errors.size:,} means are off by {misfit:.3f} standard errors, root mean square.",
    )
    worst = float((means.argmax(axis=0) == QS.index(5)).mean())
    yield "Pentasection is mostly the worst in that sweep.", worst > 0.5, f"At {worst:.1%} of it."
    counts = theory.count_winners(ALPHA, CELLS)
    share = counts.optimal[3] / (CELLS - 1)
    claim = "At alpha 0.99 trisection wins the vast majority of precisions down to 1e-10."
    yield claim, None, f"{share:.3%}."
    spans = theory.best_q_spans(ALPHA, 10**30)
    last = max(span.last_cells for span in spans if span.winners != (3,))
    yield (
        "At alpha 0.99 trisection wins everywhere above 2^24 cells.",
        last <= 2**24,
        f"Up to 1e30 cells, another q last wins at {last:,}.",
    )
    share = theory.count_winners(ALPHA, 2**24).optimal[3] / (2**24 - 1)
    yield "It wins 85.0% of precisions below that.", round(share, 3) == 0.85, f"{share:.2%}."
    tied = sum(span.size for span in spans if len(span.winners) > 1)
    yield "At alpha 0.99 the best q is always unique.", not tied, f"{tied:,} precisions have a tie."
    close = [
        abs(float(row[1]) - theory.mean_queries(q, ALPHA, 1 / cells)) <= 1
        for (cells, q), row in printed.AVERAGES.items()
    ]
    yield (
        "Most estimates in Table 7 are within one query of the formula.",
        sum(close) > len(close) / 2,
        f"{sum(close)} of {len(close)}.",
    )


def _areas_above_128(spans: list[theory.Span]) -> Counter[int]:
    """For each q, the hundredths of a decade of the map's row in which it is a winner."""
    areas = Counter[int]()
    for span in spans:
        if span.last_cells > 128:
            width = round(100 * math.log10(span.last_cells / max(span.first_cells - 1, 128)))
            areas.update(dict.fromkeys(span.winners, width))
    return areas


def _changes_in_loss() -> _Checked:
    rows = {alpha: theory.best_q_spans(alpha, CELLS, QS) for alpha in MAP_ALPHAS}
    areas = {alpha: _areas_above_128(spans) for alpha, spans in rows.items() if alpha}
    lost = [alpha for alpha, area in areas.items() if area.most_common(1)[0][0] != 3]
    yield (
        "Above 128 cells, trisection covers most of the map at every loss but 0.",
        not lost,
        f"Another q covers more at alpha {lost}." if lost else "It does from alpha 0.01 to 0.99.",
    )
    ranked = [q for q, _ in sum(areas.values(), Counter[int]()).most_common()]
    yield "Tetrasection comes second.", ranked[1] == 4, f"By area, q = {str(ranked)[1:-1]}."
    for q in (2, 5):
        last = max(s.last_cells for spans in rows.values() for s in spans if s.winners == (q,))
        yield (
            f"q = {q} is never the only winner above {q}^13 cells.",
            last <= q**13,
            f"On the map it last is at {q}^{math.log(last, q):.3g}.",
        )
    power = next(k for k in range(1, 64) if math.ceil(math.log2(2**k + 1)) != k + 1)
    yield (
        "Double precision fails to count the levels near 2^49 cells.",
        abs(power - 49) <= 1,
        f"log2 first fails at 2^{power} + 1.",
    )


def _conclusions(simulations: Simulations) -> _Checked:
    runs = simulations.runs.values()
    wrong, trials = sum(run.wrong for run in runs), sum(run.trials for run in runs)
    claim = "A search with verification is never wrong."
    yield claim, trials > 0 and not wrong, f"{wrong} wrong in {trials:,} simulated searches."
    lossless, lossy = (
        run_trials(
            BisectGame(1, alpha, _PRECISION), simulations.trials, simulations.seed, threads=1
        )
        for alpha in (0, 0.01)
    )
    yield (
        "With no loss, plain binary search is never wrong and beats every q.",
        not lossless.wrong and lossless.mean < _mean(theory.best_q(0, _PRECISION)[0], 0),
        f"{lossless.wrong} wrong, in {lossless.mean:g} queries.",
    )
    yield (
        "With any loss, a search without verification is sometimes wrong.",
        lossy.wrong > 0,
        f"At alpha 0.01 binary search is wrong {lossy.wrong / lossy.trials:.1%} of the time.",
    )
