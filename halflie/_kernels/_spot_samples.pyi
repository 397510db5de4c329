from ..core.block import Floats

def sample(
    at: Floats, gate_s: Floats, counts: Floats, prior_mean: Floats, prior_sd: Floats, draws: Floats
) -> tuple[Floats, Floats, float, float]: ...
