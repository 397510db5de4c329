from ..core.block import Counts, Floats

class Planner:
    def __init__(
        self,
        *,
        lowest: Floats,
        highest: Floats,
        step: Floats,
        free_step: Floats,
        settle: Counts,
        tolerance: Floats,
        response: list[list[float]],
        lag_ticks: float,
        horizon: int,
        dark: float | None,
        most_ticks: int,
    ) -> None: ...
    def plan(self, levels: Floats, gates: Counts, now: Floats) -> tuple[Floats, Counts, Counts]: ...
