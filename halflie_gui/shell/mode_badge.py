"""The label that says whether real light is being driven."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel

from halflie.core.rig import Rig
from halflie.run.instrument import Mode, mode_of

from ..widgets.theme import set_role, set_style_property

_WORDS = {
    Mode.SIMULATION: ("SIMULATION", "no hardware", "Photons are simulated. Nothing moves."),
    Mode.REHEARSAL: ("REHEARSAL", "virtual card", "The real driver runs on a virtual card."),
    Mode.LIVE: ("LIVE", "real hardware", "Starting moves the mirrors and opens the shutter."),
}
_RECORDED = {
    Mode.SIMULATION: "a simulation",
    Mode.REHEARSAL: "a rehearsal",
    Mode.LIVE: "a live run",
}


class ModeBadge(QLabel):
    """`mode` is "simulation", "rehearsal", "live" or "replay"."""

    def __init__(self) -> None:
        super().__init__()
        self.mode = ""
        set_role(self, "badge")
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setMinimumWidth(self.fontMetrics().horizontalAdvance("0") * 29)

    def show_rig(self, rig: Rig, replaying: bool) -> None:
        """Name the rig's mode, or that of the log being replayed."""
        word, detail, meaning = _WORDS[mode_of(rig)]
        self.mode = "replay" if replaying else mode_of(rig).value
        self.setText(f"REPLAY of {_RECORDED[mode_of(rig)]}" if replaying else f"{word} · {detail}")
        self.setToolTip("A log is on show. Nothing moves." if replaying else meaning)
        set_style_property(self, "mode", self.mode)
