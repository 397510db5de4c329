"""The advice itself: a row of figures for each strategy, and what they come to."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..core.rig import Beam, Rig
from ..core.units import format_si

UNKNOWN = "–"
# Below this speed-up, adaptive search is hardly worth a change of habit.
_WORTHWHILE = 1.5


@dataclass(frozen=True, kw_only=True)
class Row:
    """One strategy. With no `trials` the time is predicted, and the other figures are None.

    `errors` counts the searches that gave a wrong box or missed the emitter, and is None on a
    measured scan. `bleached` is the chance that the emitter bleaches before the search ends.
    `speed_up` is the raster's time over this one's.
    """

    label: str
    strategy: str
    options: Mapping[str, Any]
    time_s: float
    speed_up: float | None = None
    trials: int = 0
    dose_s: float | None = None
    errors: int | None = None
    bleached: float | None = None

    @property
    def error_rate(self) -> float | None:
        """The share of searches that were wrong or missed, if that is known."""
        return None if self.errors is None else self.errors / self.trials

    def cells(self) -> dict[str, str]:
        """The figures as a table shows them, by heading."""
        errors = f"{self.error_rate:.1%} ({self.errors} of {self.trials:,})" if self.errors else ""
        return {
            "Strategy": self.label,
            "Time": ("" if self.trials else "about ") + _seconds(self.time_s),
            "Speed-up": UNKNOWN if self.speed_up is None else _times(self.speed_up),
            "Dose": UNKNOWN if self.dose_s is None else _seconds(self.dose_s),
            "Wrong or missed": UNKNOWN
            if self.errors is None
            else errors or f"0 of {self.trials:,}",
            "Bleached": UNKNOWN if self.bleached is None else f"{self.bleached:.1%}",
        }


@dataclass(frozen=True)
class Advice:
    """`recommended` is the strategy that `auto` runs. `rows` start with the raster, if one fits."""

    rig: Rig
    rows: tuple[Row, ...]
    recommended: str

    @property
    def recommended_row(self) -> Row | None:
        """The figures of the recommended strategy, unless it cannot run on the rig."""
        return next((row for row in self.rows if row.strategy == self.recommended), None)

    @property
    def verdict(self) -> str:
        """The recommendation in a sentence or two."""
        rig, best = self.rig, self.recommended_row
        if best is None:
            return f"{self.recommended} cannot run on this rig; search a region of the field."
        time = f"about {_seconds(best.time_s, 2)}"
        if self.recommended == "raster":
            return (
                f"Adaptive search will not help on this rig: use raster, which takes {time}. So "
                f"small a field leaves little to skip, and each further block costs "
                f"{_seconds(rig.block_s)}."
            )
        advice = f"Use {self.recommended}: it takes {time}"
        if best.speed_up is None:
            return f"{advice}. The field is too large for a raster."
        error = "is never wrong" if rig.is_game else f"is {100 * rig.confidence:.6g}% right"
        if best.speed_up < _WORTHWHILE:
            raster = _seconds(best.time_s * best.speed_up, 2)
            return (
                f"Adaptive search will not help much on this rig: {self.recommended} takes {time}, "
                f"and a raster that {error} takes {raster}."
            )
        return f"{advice}, {_times(best.speed_up)} as fast as a raster that {error}."

    @property
    def beam_model(self) -> str:
        """The beam and its power, without which a speed-up means nothing."""
        rig = self.rig
        if rig.is_game:
            return (
                "Ideal beam: sharp windows of any size, all at full intensity, with no background "
                "and no cost to move."
            )
        if rig.beam is Beam.FIXED:
            return "Fixed beam: every exposure is the focused spot, at full intensity."
        shape = f"{rig.beam.capitalize()} beam"
        if math.isinf(rig.headroom_spots):
            return f"{shape}: full intensity at any size, which takes unlimited laser power."
        return (
            f"{shape}: full intensity over up to {rig.headroom_spots:g} spots, and the same power "
            "spread thinner beyond. The raster uses the focused spot."
        )

    @property
    def notes(self) -> str:
        """The beam, and how to read the figures."""
        notes = [self.beam_model]
        if any(row.trials for row in self.rows):
            notes.append("Dose is the light on the emitter, in seconds of the full focused beam.")
        if not all(row.trials for row in self.rows):
            notes.append("Times marked 'about' are predicted for one emitter, with no prior.")
        return " ".join(notes)

    def table(self) -> list[list[str]]:
        """The headings, and then each row, without the columns that no row has a figure for."""
        rows = [row.cells() for row in self.rows]
        headings = [h for h in rows[0] if any(row[h] != UNKNOWN for row in rows)]
        return [headings, *([row[heading] for heading in headings] for row in rows)]

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values."""
        return {
            "rig": self.rig.name,
            "recommended": self.recommended,
            "verdict": self.verdict,
            "beam_model": self.beam_model,
            "rows": [
                {**dataclasses.asdict(row), "error_rate": row.error_rate} for row in self.rows
            ],
        }


def _seconds(time_s: float, digits: int = 3) -> str:
    for unit, unit_s in (("years", 31_557_600), ("days", 86_400), ("h", 3_600), ("min", 60)):
        if time_s >= 2 * unit_s:
            return f"{time_s / unit_s:,.{digits}g} {unit}"
    return format_si(time_s, "s", digits)


def _times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if 10 <= ratio < 1e6 else f"{ratio:.2g}×"
