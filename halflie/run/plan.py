"""Everything that defines a run, and so everything needed to repeat it."""

import dataclasses
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..core.budget import Budget
from ..core.checks import check_integer, check_kind
from ..core.rig import Rig
from ..strategies import check_options
from .search import Search
from .specimen import Specimen

MAX_SEED = 2**63 - 1


def fresh_seed() -> int:
    """A random seed short enough to copy by hand."""
    return secrets.randbelow(10**9)


@dataclass(frozen=True)
class Plan:
    """A rig and a strategy. `specimen` and `seed` matter only where photons are simulated."""

    rig: Rig
    strategy: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)
    budget: Budget = field(default_factory=Budget)
    specimen: Specimen = field(default_factory=Specimen)
    seed: int = field(default_factory=fresh_seed)

    def __post_init__(self) -> None:
        check_kind("The rig", self.rig, Rig, 'load_rig("confocal")')
        check_kind("The budget", self.budget, Budget, "Budget(time_s=5)")
        check_kind("The specimen", self.specimen, Specimen, "Specimen.at((1, 2))")
        seed = check_integer("seed", self.seed, at_least=0, at_most=MAX_SEED)
        object.__setattr__(self, "seed", seed)

    def new_search(self) -> Search:
        # An option named like one of the search's own arguments would pass for that.
        check_options(self.strategy, self.options)
        return Search(self.rig, self.strategy, budget=self.budget, **self.options)

    def replace(self, **changes: Any) -> "Plan":
        return dataclasses.replace(self, **changes)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values."""
        return {
            "rig": self.rig.to_dict(),
            "strategy": self.strategy,
            "options": dict(self.options),
            "budget": dataclasses.asdict(self.budget),
            "specimen": self.specimen.to_dict(),
            "seed": self.seed,
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Plan":
        return cls(
            Rig.from_dict(values["rig"]),
            values["strategy"],
            dict(values["options"]),
            Budget(**values["budget"]),
            Specimen.from_dict(values["specimen"]),
            values["seed"],
        )
