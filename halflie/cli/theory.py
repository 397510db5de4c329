"""`halflie theory`: exact figures for the paper's game. It imports little, to answer at once."""

import json
from decimal import Decimal
from typing import Annotated, Any

from typer import Option

from .. import theory as exact
from ..core.errors import InputError
from .numbers import counted, whole_number

# The usual bounds of a run, and the tail that a budget should allow for.
_USUAL_QUANTILES = (0.05, 0.95, 0.99)
# The game is never wrong, which no raster is, so it is held to the optical rigs' figure.
_RASTER_CONFIDENCE = 0.99


def theory(
    q: Annotated[str, Option("--q", help="Sections a level.", metavar="N|auto")] = "auto",
    alpha: Annotated[float, Option(help="The chance that a photon is lost.")] = 0.99,
    precision: Annotated[float, Option(help="The widest answer, as a share of the field.")] = 1e-3,
    dims: Annotated[int, Option(help="The number of axes, 1 to 3.")] = 1,
    quantile: Annotated[
        list[float] | None,
        Option(help="A share of searches to give the queries for; repeat it.", show_default=False),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of text.")] = False,
) -> None:
    """Give exact figures for q-sectioning in the paper's game."""
    best = exact.best_q(alpha, precision)
    queries = exact.QueryDistribution(best[0] if q == "auto" else _whole(q), alpha, precision, dims)
    dwell = exact.dwell_for(alpha, _RASTER_CONFIDENCE)
    figures = {
        "q": queries.q,
        "alpha": alpha,
        "precision": precision,
        "dims": dims,
        "levels": queries.levels,
        "mean": queries.mean,
        "median": queries.median,
        "mode": queries.mode,
        "std": queries.std,
        "quantiles": {str(at): queries.quantile(at) for at in quantile or _USUAL_QUANTILES},
        "floor": exact.floor_queries(alpha, precision, dims),
        "estimated_optimal": exact.estimated_optimal_queries(alpha, precision, dims),
        "best_q": list(best),
        "best_mean": exact.mean_queries(best[0], alpha, precision, dims),
        "nearness": exact.nearness(queries.q, precision),
        "optimal_boundary": exact.optimal_boundary(alpha),
        "capacity_bits": exact.capacity_bits(alpha),
        "rivest_bound": exact.rivest_bound(precision, dims=dims),
        "raster": {"dwell": dwell, **exact.raster_cost(alpha, precision, dwell, dims)._asdict()},
        "bisect": {"dwell": 1, **exact.bisect_cost(alpha, precision, 1, dims)._asdict()},
    }
    print(json.dumps(figures, allow_nan=False) if as_json else _as_text(figures))


def _whole(text: str) -> int:
    if (q := whole_number(text)) is None:
        raise InputError(f"q is {text!r}, but must be a whole number from 2, or 'auto'.")
    return q


def _count(queries: float) -> str:
    return f"{queries:,.2f}".rstrip("0").rstrip(".") if queries < 1e15 else f"{queries:.6g}"


def _percent(share: float) -> str:
    return "over 99.9%" if share >= 0.9995 else f"{100 * share:.3g}%"


def _as_text(figures: dict[str, Any]) -> str:
    axes = counted(figures["dims"], "axis", "axes")
    alpha, precision = (repr(figures[name]).removesuffix(".0") for name in ("alpha", "precision"))
    quantiles = (
        f"{Decimal(at).scaleb(2):f}% by {_count(n)}" for at, n in figures["quantiles"].items()
    )
    rows = [
        ("Game", f"alpha {alpha}, precision {precision}, {axes}"),
        ("Sections", f"q = {figures['q']:,}, over {counted(figures['levels'], 'level')}"),
        ("Mean", f"{_count(figures['mean'])} queries"),
        ("Median", _count(figures["median"])),
        ("Mode", _count(figures["mode"])),
        ("Std", _count(figures["std"])),
        ("Quantiles", ", ".join(quantiles)),
        (
            "Floor",
            f"{_count(figures['floor'])}; the mean is {figures['mean'] / figures['floor']:,.3f} "
            "times that",
        ),
        (
            "Best q",
            f"{' or '.join(map(str, figures['best_q']))}, with a mean of "
            f"{_count(figures['best_mean'])}",
        ),
        ("Nearness", f"F = {figures['nearness']:.3f}"),
        (
            "Best query",
            f"lights {figures['optimal_boundary']:.4f} of the field, for "
            f"{figures['capacity_bits']:.4g} bits",
        ),
        ("Rivest", f"{counted(figures['rivest_bound'], 'query', 'queries')} against one half-lie"),
    ]
    for name, failing in (("raster", "misses"), ("bisect", "is wrong")):
        cost = figures[name]
        how = f"at a dwell of {cost['dwell']:,}, and {failing} {_percent(cost['error_rate'])}"
        rows.append((name.title(), f"{_count(cost['mean_queries'])} queries {how} of the time"))
    return "\n".join(f"{name:<12}{text}" for name, text in rows)
