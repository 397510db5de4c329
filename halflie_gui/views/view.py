"""What the views have in common."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QHBoxLayout, QSizePolicy, QVBoxLayout, QWidget

from halflie.core.block import Floats
from halflie.core.result import Result, Spot
from halflie.run.plan import Plan

from ..live.maps import Progress
from ..live.rendering import RenderRequest
from ..widgets import label
from .key import Key


@dataclass(frozen=True, eq=False)
class Moment:
    """The state of the search on show. `truth` is empty unless the user asked to see it."""

    progress: Progress | None = None
    result: Result | None = None
    emitters: tuple[Spot, ...] = ()
    truth: Floats = field(default_factory=lambda: np.empty((0, 3)))


class View(QWidget):
    """`figure` holds the plots and their key, and is what is saved.

    A titled view has its `controls` above the figure. For the others, their dock finds a place.
    """

    hovered = Signal(str)

    def __init__(self, title: str, *, titled: bool = False, key_lines: int = 1) -> None:
        super().__init__()
        self.title = title
        self.key = Key(key_lines)
        self.figure = QWidget()
        self.figure.setObjectName(title)
        self.figure.setProperty("figure", True)
        self.figure_layout = QVBoxLayout(self.figure)
        self.figure_layout.addWidget(self.key)
        self.controls = QWidget(self)
        self.controls.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.header = QHBoxLayout(self.controls)
        self.header.setContentsMargins(4, 0, 2, 0)
        layout = QVBoxLayout(self)
        for each in (layout, self.figure_layout):
            each.setContentsMargins(0, 0, 0, 0)
            each.setSpacing(0)
        self.controls.setVisible(titled)
        if titled:
            self.header.setContentsMargins(4, 2, 2, 2)
            self.header.addWidget(label(title, "heading"))
            self.header.addStrut(self.fontMetrics().height() + 11)
            self.header.addStretch()
            layout.addWidget(self.controls)
        layout.addWidget(self.figure, 1)

    def begin(self, plan: Plan) -> None:
        """Empty the view, ready for a search of `plan`."""
        raise NotImplementedError

    def request(self) -> RenderRequest | None:
        """The picture that the view would like now."""
        raise NotImplementedError

    def draw(self, picture: Any) -> None:
        """Show what a request brought."""
        raise NotImplementedError
