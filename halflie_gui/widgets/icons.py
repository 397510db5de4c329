"""Line icons in the theme's colours."""

from collections.abc import Callable
from functools import cache
from importlib.resources import files

from PySide6.QtCore import Qt
from PySide6.QtGui import QIcon, QPainter, QPixmap
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtWidgets import QToolButton

from . import described
from .theme import colours, on_theme

# The usual sizes of icons, from which Qt picks or scales.
_SIDES_PX = (16, 32, 48, 128)
# By taste.
_DISABLED_OPACITY = 0.45


def icon(name: str, colour: str = "text") -> QIcon:
    """The icon `name` of the resources, in one of the theme's colours."""
    return _drawn(name, colours().pick(colour), colours().muted)


def icon_button(name: str, tooltip: str, on_click: Callable[[], object]) -> QToolButton:
    """A flat button whose icon follows the theme. `tooltip` also names it to screen readers."""
    made = described(QToolButton(autoRaise=True), tooltip, tooltip)
    made.clicked.connect(lambda: on_click())
    on_theme(made, lambda: made.setIcon(icon(name)))
    return made


@cache
def _drawn(name: str, colour: str, disabled_colour: str) -> QIcon:
    source = (files("halflie_resources") / "icons" / f"{name}.svg").read_bytes()
    looks = (
        (QIcon.Mode.Normal, colour, 1),
        (QIcon.Mode.Disabled, disabled_colour, _DISABLED_OPACITY),
    )
    made = QIcon()
    for mode, ink, opacity in looks:
        renderer = QSvgRenderer(source.replace(b"currentColor", ink.encode()))
        for side in _SIDES_PX:
            pixmap = QPixmap(side, side)
            pixmap.fill(Qt.GlobalColor.transparent)
            with QPainter(pixmap) as painter:
                painter.setOpacity(opacity)
                renderer.render(painter)
            made.addPixmap(pixmap, mode)
    return made
