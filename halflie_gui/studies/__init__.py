"""The Simulation workspace: many searches at once, beside the exact theory."""

from .workspace import SimulationWorkspace

__all__ = ["SimulationWorkspace"]
