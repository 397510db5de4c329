"""The Simulation workspace, built at the first visit so that the window opens sooner."""

from functools import cached_property
from typing import TYPE_CHECKING

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QVBoxLayout, QWidget

if TYPE_CHECKING:
    from ..studies import SimulationWorkspace


class SimulationPage(QWidget):
    """Stands in for the Simulation workspace until it is first shown."""

    plan_chosen = Signal(object)

    @cached_property
    def workspace(self) -> "SimulationWorkspace":
        """Made on first use, so that the window opens without waiting for it."""
        from ..studies import SimulationWorkspace

        workspace = SimulationWorkspace()
        workspace.plan_chosen.connect(self.plan_chosen)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(workspace)
        return workspace

    def may_close(self) -> bool:
        """Whether the window may close, which the workspace may ask the user."""
        return self.layout() is None or self.workspace.may_close()
