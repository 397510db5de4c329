from collections.abc import Sequence

from ..core.block import Counts

REFERENCE: int
STAGE_CELLS: int
BEST_INSTRUCTIONS: int

_Stages = Sequence[tuple[int, int]]

class Bins:
    def __init__(self, most: int) -> None: ...
    def add(self, values: Counts) -> None: ...
    def contents(self) -> tuple[Counts, int, int, int]: ...

class Kernel:
    def play(
        self,
        path: int,
        seed: int,
        first: int,
        trials: int,
        bins: Bins | None = None,
        out: Counts | None = None,
    ) -> int: ...

class Sectioning(Kernel):
    def __init__(self, alpha: float, stages: _Stages, q: int, levels: int) -> None: ...

class Rastering(Kernel):
    def __init__(
        self, alpha: float, stages: _Stages, dwell: int, passes: int, stop_early: bool
    ) -> None: ...

class Bisecting(Kernel):
    def __init__(self, alpha: float, stages: _Stages, dwell: int) -> None: ...
