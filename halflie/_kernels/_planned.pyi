from collections.abc import Sequence

from ..core.block import Counts, Floats

MAX_SECTIONS: int

class Cutter:
    def __init__(
        self, table_shape: Sequence[int], repeats: float, shares: Floats, ranking: Counts
    ) -> None: ...
    def slabs(self, shape: Sequence[int]) -> list[tuple[int, int]]: ...
    def table_totals(self) -> Floats: ...
    def narrow(self, axis: int, cells: int, repeats: float) -> tuple[float, Floats]: ...
    def play(
        self,
        cells: Sequence[int],
        fixed_cell: Sequence[int],
        alpha: float,
        seed: int,
        start: int,
        out: Counts,
    ) -> int: ...
