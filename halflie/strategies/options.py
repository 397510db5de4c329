"""The options that several strategies take."""

from typing import Annotated, Any, Literal

from ..core.settings import About, Span
from ..theory.baselines import MOST_DWELL

Q = Annotated[
    int | Literal["auto"],
    About(
        "Sections q",
        "Sections a level: 3 is trisection",
        at_least=2,
        # More sections than this would be narrower than the finest precision.
        at_most=10**15,
        blank="cheapest",
        sweep=Span(2, 10, logarithmic=False),
    ),
]
Dwell = Annotated[
    int,
    About(
        "Dwell",
        "Queries on each window",
        at_least=1,
        at_most=MOST_DWELL,
        blank="automatic",
        rigs="game",
        sweep=Span(1, 1000),
    ),
]
DwellSeconds = Annotated[
    float,
    About("Dwell", "The gate of each exposure", above=0, rigs="optics", sweep=Span(1e-5, 3e-4)),
]
DoseWeight = Annotated[
    float,
    About(
        "Dose weight",
        "Seconds of search that one second of dose is worth. More spares the emitter",
        at_least=0,
        at_most=1e12,
        blank="set by Gentle",
        rigs="optics",
        sweep=Span(1.0, 1e3),
    ),
]
# It has no flag or field of its own: `halflie.run.settings` puts it together from its parts.
PriorOption = Annotated[
    Any,
    About(
        "Prior",
        "A last known position, a likely region or an earlier scan",
        blank="none",
        rigs="optics",
        flag="",
    ),
]
