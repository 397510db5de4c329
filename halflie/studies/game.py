"""Which plans are the game that the formulas and the compiled kernels describe."""

import math
from typing import Any

from ..core.budget import Budget
from ..core.cells import cells_per_axis
from ..core.rig import ideal_rig
from ..run.plan import Plan
from ..run.specimen import Specimen

Position = tuple[float, ...]


def is_plain_game(plan: Plan) -> bool:
    """Whether this is one steady emitter on the unit field, with no budget and no moving costs."""
    rig, specimen = plan.rig, plan.specimen
    if rig.alpha is None or plan.budget != Budget():
        return False
    ideal = ideal_rig(rig.alpha, dims=rig.dims)
    if ideal.to_dict() | {"name": rig.name, "precision": rig.precision} != rig.to_dict():
        return False
    if math.prod(cells_per_axis(rig)) == 1 or specimen.replace(emitters=None) != Specimen():
        return False
    if isinstance(specimen.emitters, tuple):
        positions = [emitter.position for emitter in specimen.emitters]
        return [len(at) for at in positions] == [rig.dims] and rig.field.holds(positions[0])
    return specimen.emitters in (None, 1)


def fixed_position(plan: Plan) -> Position | None:
    """Where a plain game's emitter is, or None if each trial places it anew."""
    emitters = plan.specimen.emitters
    return emitters[0].position if isinstance(emitters, tuple) else None


def chosen_strategy(plan: Plan) -> tuple[str, dict[str, Any]]:
    """The strategy's name and options with every "auto" settled. It refuses a bad plan."""
    choices = {**plan.options, **plan.new_search().strategy.choices}
    return choices.pop("strategy", plan.strategy), choices
