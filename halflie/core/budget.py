"""What a search may spend."""

from dataclasses import dataclass

from .checks import check_integer, check_number


@dataclass(frozen=True, kw_only=True)
class Budget:
    """Limits that a search never passes: a block is cut short before it would.

    `time_s` is microscope time. `dose_s` limits the light on every point of the field, and so on
    the emitter wherever it is, in seconds of the full focused beam. With neither `queries` nor
    `time_s`, a search may take a hundred times its expected number of queries, and on optics at
    least a million.
    """

    queries: int | None = None
    time_s: float | None = None
    dose_s: float | None = None

    def __post_init__(self) -> None:
        if self.queries is not None:
            queries = check_integer("The query budget", self.queries, at_least=1)
            object.__setattr__(self, "queries", queries)
        if self.time_s is not None:
            check_number("The time budget in seconds", self.time_s, above=0)
        if self.dose_s is not None:
            check_number("The dose budget in seconds", self.dose_s, above=0)
