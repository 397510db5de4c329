"""The paper's four figures of data, drawn from its captions, and its map carried further."""

import math
from collections.abc import Callable
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from .. import theory
from ..core.cells import levels_needed
from .claims import MAP_ALPHAS
from .simulations import ALPHA, CELLS, QS, SWEEP_CELLS, Simulations

# Okabe and Ito's colours, which stay distinct to the colour blind. The paper's q = 3 is light blue.
_COLOURS = {2: "#D55E00", 3: "#56B4E9", 4: "#009E73", 5: "#CC79A7"}
_TIE_COLOURS = ("#F0E442", "#0072B2", "#E69F00", "#000000", "#999999", "#5D3A9B", "#8C510A")
_NAMES = {2: "Bisectioning", 3: "Trisectioning", 4: "Tetrasectioning", 5: "Pentasectioning"}
# Figure 2's cuts through its map, by the letter of their panel.
_SLICE_ALPHAS = {"c": 0.2, "d": 0.4, "e": 0.6, "f": 0.8}
# A multiple of 2, 3 and 4, so that each bin holds whole passes of every q drawn.
_BIN_QUERIES = 24
_LOSS = r"Loss $\alpha$"
_BOUNDARY = r"Boundary $v/L$"
_CELLS = r"Cells $\epsilon^{-1}$"


def information(_: Simulations) -> Figure:
    """Figure 2: the bits in one query, against the loss and the share that is lit."""
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    rows = figure.add_gridspec(2, 1, height_ratios=(2, 1))
    top, bottom = map(figure.add_subfigure, (rows[0], rows[1]))
    panels = top.subplot_mosaic("ab;ag") | bottom.subplot_mosaic("cdef")
    shares = np.linspace(0, 1, 401)
    best = np.array([theory.optimal_boundary(alpha) for alpha in shares])
    bits = theory.mutual_information_bits(shares[:, None], shares)
    image = panels["a"].imshow(bits, origin="lower", extent=(0, 1, 0, 1), aspect="auto")
    top.colorbar(image, ax=panels["a"], label="Information (bits)")
    panels["a"].plot(shares, best, color="white")
    _label(panels["a"], "a) Information in one query", _LOSS, _BOUNDARY)

    panels["b"].plot(shares, best, color="black")
    for limit, name in ((0.5, "1/2"), (1 / math.e, "1/e")):
        panels["b"].axhline(limit, color="grey", linestyle=":")
        panels["b"].annotate(name, (0.5, limit), (0, 2), textcoords="offset points", color="grey")
    panels["b"].set(xlim=(0, 1), ylim=(0.35, 0.52))
    _label(panels["b"], "b) Optimal boundary", _LOSS, _BOUNDARY)

    for letter, alpha in _SLICE_ALPHAS.items():
        panels["a"].axvline(alpha, color="black", linestyle="--", linewidth=1)
        panels[letter].plot(shares, theory.mutual_information_bits(shares, alpha), color="black")
        panels[letter].plot(theory.optimal_boundary(alpha), theory.capacity_bits(alpha), "ko")
        panels[letter].set(xlim=(0, 1), ylim=(0, 0.7))
        _label(panels[letter], rf"{letter}) $\alpha$ = {alpha}", _BOUNDARY, "Information (bits)")

    panels["g"].plot(shares, theory.mutual_information_bits(best, shares), color="black")
    panels["g"].set(xlim=(0, 1), ylim=(0, 1))
    _label(panels["g"], "g) Most information in one query", _LOSS, "Information (bits)")
    return figure


def distributions(simulations: Simulations) -> Figure:
    """Figure 4: simulated and exact query counts for q = 2 to 4, at the main example."""
    figure = Figure(figsize=(7, 8), layout="constrained")
    counts, cumulative = figure.subplots(2)
    for q in QS[:3]:
        run, law = simulations.run(q, ALPHA, CELLS), theory.QueryDistribution(q, ALPHA, 1 / CELLS)
        binned = run.counts_at(_BIN_QUERIES)
        edges = np.arange(len(binned) + 1) * _BIN_QUERIES
        exact = law.cdf(edges - 1)
        colour, exact_line = _COLOURS[q], {"color": "black", "linewidth": 0.5}
        counts.stairs(
            binned, edges, color=colour, linewidth=1.5, label=f"{_NAMES[q]}, mode {law.mode:,}"
        )
        counts.plot(edges[1:] - _BIN_QUERIES / 2, np.diff(exact) * run.trials, **exact_line)
        counts.axvline(law.mode, color=colour, linewidth=0.8)
        label = f"{_NAMES[q]}, median {law.median:,}"
        cumulative.plot(
            edges[1:], binned.cumsum() / run.trials, color=colour, linewidth=2.5, label=label
        )
        cumulative.plot(edges, exact, **exact_line)
    cumulative.axhline(0.5, color="black", linestyle="--", linewidth=1)
    optimal = theory.estimated_optimal_queries(ALPHA, 1 / CELLS)
    for panel, corner in ((counts, "upper right"), (cumulative, "lower right")):
        panel.plot([], [], color="black", linewidth=0.5, label="Exact")
        panel.axvline(
            optimal, color="black", linestyle=":", label=f"Estimated optimum, {optimal:,}"
        )
        panel.set(xlim=(2_000, 14_000), ylim=(0, None))
        panel.legend(loc=corner, fontsize="small")
    title = rf"a) {simulations.trials:,} searches each, $\alpha$ = {ALPHA}, $\epsilon = 10^{{-10}}$"
    _label(counts, title, "Queries", f"Searches in a bin of {_BIN_QUERIES} queries")
    _label(cumulative, "b) Cumulative distributions", "Queries", "Share of searches finished")
    return figure


def means(simulations: Simulations) -> Figure:
    """Figure 5: the mean queries against the cells, with no loss and at alpha 0.99."""
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    panels = figure.subplot_mosaic("ab;cd")
    last_swept = SWEEP_CELLS[-1]
    for q in QS:
        _plot_exact_means(panels["a"], q, 0, 2, 10**6)
        panels["b"].plot(SWEEP_CELLS, simulations.sweep[q], color=_COLOURS[q], linewidth=1)
        _plot_exact_means(panels["c"], q, ALPHA, 2, last_swept)
        _plot_exact_means(panels["d"], q, ALPHA, last_swept + 1, 10**8)
    titles = {
        "a": r"Exact, $\alpha$ = 0",
        "b": rf"Simulated, {simulations.sweep_trials:,} searches a point, $\alpha$ = {ALPHA}",
        "c": rf"Exact, $\alpha$ = {ALPHA}",
        "d": rf"Exact, $\alpha$ = {ALPHA}, continued",
    }
    for letter, title in titles.items():
        panels[letter].set_xscale("log")
        panels[letter].margins(x=0)
        _label(panels[letter], f"{letter}) {title}", _CELLS, "Mean queries")
    panels["c"].sharey(panels["b"])
    panels["a"].legend()
    return figure


def _plot_exact_means(panel: Axes, q: int, alpha: float, first: int, last: int) -> None:
    powers = [q**k for k in range(levels_needed(q, first), levels_needed(q, last))]
    cells = sorted({first, last, *powers, *(power + 1 for power in powers)})
    exact = [theory.mean_queries(q, alpha, 1 / count) for count in cells]
    panel.plot(cells, exact, color=_COLOURS[q], linewidth=1.3, label=_NAMES[q])


def _best_q_map(most_cells: int, title: str) -> Figure:
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    panel, step = figure.subplots(), MAP_ALPHAS[1]
    tiles: dict[tuple[int, ...], list[list[tuple[float, float]]]] = {}
    for alpha in MAP_ALPHAS:
        for span in theory.best_q_spans(alpha, most_cells, QS):
            left, right, top = float(span.first_cells), float(span.last_cells + 1), alpha + step
            corners = [(left, alpha), (right, alpha), (right, top), (left, top)]
            tiles.setdefault(span.winners, []).append(corners)
    key, tie_colours = [], cycle(_TIE_COLOURS)
    for winners in sorted(tiles, key=lambda each: (len(each), each)):
        alone = len(winners) == 1
        colour = _COLOURS[winners[0]] if alone else next(tie_colours)
        panel.add_collection(
            PolyCollection(tiles[winners], color=colour, linewidth=0, antialiased=False)
        )
        name = _NAMES[winners[0]] if alone else f"Tie of q = {', '.join(map(str, winners))}"
        key.append(Patch(color=colour, label=name))
    panel.set(xscale="log", xlim=(2, float(most_cells)), ylim=(0, 1))
    # The row of no loss holds most of the ties, and the frame would hide it.
    panel.spines["bottom"].set_position(("outward", 3))
    figure.legend(handles=key, loc="outside right upper")
    _label(panel, title, _CELLS, _LOSS)
    return figure


def _label(panel: Axes, title: str, x: str, y: str) -> None:
    panel.set_title(title, loc="left", fontsize="medium")
    panel.set(xlabel=x, ylabel=y)


# By the stem of the files that each is written to.
FIGURES: dict[str, Callable[[Simulations], Figure]] = {
    "figure-2-information": information,
    "figure-4-distributions": distributions,
    "figure-5-means-by-precision": means,
    "figure-6-best-q": lambda _: _best_q_map(CELLS, "The q with the least mean"),
    "figure-6-best-q-extended": lambda _: _best_q_map(
        2**80, "The q with the least mean, in exact arithmetic to $2^{80}$ cells"
    ),
}
