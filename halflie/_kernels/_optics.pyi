from ..core.block import Floats

def lit_spots(lo: Floats, hi: Floats, sigma: Floats) -> Floats: ...
def gains(lo: Floats, hi: Floats, position: Floats, sigma: Floats, field_hi: Floats) -> Floats: ...
def gates_and_moves_s(
    lo: Floats,
    hi: Floats,
    gate_s: Floats,
    last_lo: Floats,
    last_hi: Floats,
    free_move: float,
    move_s: float,
    speed: float,
    resize_s: float,
) -> Floats: ...
def extremes(lo: Floats, hi: Floats, gate_s: Floats) -> list[tuple[float, float]]: ...
