from ..core.block import Floats

def add_sharp(values: Floats, edges: Floats, lo: Floats, hi: Floats, amount: Floats) -> None: ...
def add_blurred(
    values: Floats,
    edges: Floats,
    sigma: Floats,
    lo: Floats,
    hi: Floats,
    amount: Floats,
    counts: Floats,
    contrast: Floats,
) -> None: ...
def normalise(log_weight: Floats, edges: Floats) -> tuple[Floats, float, float]: ...
def rebin(mass: Floats, edges: Floats, cuts: Floats) -> Floats: ...
