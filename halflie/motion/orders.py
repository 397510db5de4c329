"""The order of a raster, computed on demand because a whole one may not fit in memory."""

from collections.abc import Sequence

from ..core.block import Counts


def serpentine_indices(steps: Counts, shape: Sequence[int]) -> tuple[Counts, ...]:
    """The index on each axis at these steps of a scan that turns round at every edge."""
    indices = []
    for length in shape:
        steps, along = divmod(steps, length)
        indices.append(along + (steps % 2) * (length - 1 - 2 * along))
    return tuple(indices)


def serpentine_step(indices: Sequence[int], shape: Sequence[int]) -> int:
    """The step at which that scan reaches this cell."""
    step = 0
    for index, length in zip(reversed(indices), reversed(shape), strict=True):
        step = step * length + (length - 1 - index if step % 2 else index)
    return step
