"""How far a study has got."""

from collections.abc import Callable
from typing import NamedTuple


class Progress(NamedTuple):
    """`done` of `total` searches have ended. Times are wall time; `left_s` is None until known."""

    done: int
    total: int
    elapsed_s: float
    left_s: float | None

    @property
    def fraction(self) -> float:
        """The share of the work, in which a slow strategy's searches weigh more."""
        if not self.left_s:
            return self.done / self.total
        return self.elapsed_s / (self.elapsed_s + self.left_s)

    def __str__(self) -> str:
        counted = f"{self.done:,} of {self.total:,} searches"
        if self.left_s is None:
            return counted
        for unit, unit_s in (("days", 86_400), ("h", 3_600), ("min", 60)):
            if self.left_s >= 2 * unit_s:
                return f"{counted}, {self.left_s / unit_s:,.0f} {unit} left"
        return f"{counted}, {self.left_s:.0f} s left"


Listener = Callable[[Progress], None]
