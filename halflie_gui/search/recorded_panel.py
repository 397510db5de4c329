"""The settings that a log was recorded with, which stand in for the user's during a replay."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QWidget

from ..widgets import form, label


class RecordedPanel(QWidget):
    """Stands in for the settings during a replay."""

    def __init__(self) -> None:
        super().__init__()
        self._rows = form()
        self._rows.setLabelAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignTop)
        self._rows.setContentsMargins(10, 8, 8, 4)
        self.setLayout(self._rows)

    def show_facts(self, facts: Sequence[tuple[str, str]]) -> None:
        """Show how the log's run was set up."""
        while self._rows.rowCount():
            self._rows.removeRow(0)
        for name, text in facts:
            value = label(text, wrap=True)
            value.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
            # A long file name has no place to wrap, and must not widen the dock.
            value.setMinimumWidth(1)
            self._rows.addRow(label(name, "muted"), value)
