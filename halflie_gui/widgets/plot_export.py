"""Saving a plot as a picture."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PySide6.QtCore import QBuffer, QPoint
from PySide6.QtGui import QImage, QPainter
from PySide6.QtSvg import QSvgGenerator
from PySide6.QtWidgets import QGraphicsView, QWidget

from halflie.core.errors import InputError
from halflie.files.textfile import replacing

from .dialogs import ask_save_path, reporting_errors

# Twice the screen's size is sharp enough for a slide or a lab book.
_PNG_SCALE = 2


def plot_image(widget: QWidget) -> QImage:
    """The widget as it looks now, at twice the screen's resolution."""
    image = QImage(widget.size() * _PNG_SCALE, QImage.Format.Format_RGB32)
    image.setDevicePixelRatio(_PNG_SCALE)
    with QPainter(image) as painter, _exporting(widget):
        QWidget.render(widget, painter, QPoint())
    return image


def save_plot(widget: QWidget, path: Path) -> None:
    """Write a plot, or a widget that holds several, as PNG or SVG. An existing file is replaced."""
    buffer = QBuffer()
    buffer.open(QBuffer.OpenModeFlag.WriteOnly)
    if path.suffix.lower() == ".png":
        plot_image(widget).save(buffer, "PNG")  # type: ignore[call-overload]
    elif path.suffix.lower() == ".svg":
        _write_svg(widget, buffer, path.stem)
    else:
        raise InputError(f"A plot cannot be saved as {path.name}; end the name in .png or .svg.")
    with replacing(path, overwrite=True) as temporary:
        temporary.write_bytes(buffer.data().data())


def ask_save_plot(widget: QWidget, stem: str = "plot") -> None:
    """Ask for a PNG or SVG file and write it. A failure is shown, not raised."""
    path = ask_save_path(widget, "Save plot", stem, "PNG image (*.png);;SVG drawing (*.svg)")
    if path is not None:
        with reporting_errors(widget):
            save_plot(widget, path)


def _write_svg(widget: QWidget, buffer: QBuffer, title: str) -> None:
    generator = QSvgGenerator(QSvgGenerator.SvgVersion.Svg11)
    generator.setOutputDevice(buffer)
    generator.setSize(widget.size())
    generator.setViewBox(widget.rect())
    generator.setResolution(widget.logicalDpiX())
    generator.setTitle(title)
    with QPainter(generator) as painter, _exporting(widget):
        QWidget.render(widget, painter, QPoint())


def _views(widget: QWidget) -> list[QGraphicsView]:
    if isinstance(widget, QGraphicsView):
        return [widget]
    return [view for view in widget.findChildren(QGraphicsView) if view.isVisibleTo(widget)]


@contextmanager
def _exporting(widget: QWidget) -> Iterator[None]:
    """Have pyqtgraph draw its markers as shapes, in place of bitmaps cached for the screen."""
    items = [item for view in _views(widget) for item in view.items()]
    switches = [item.setExportMode for item in items if hasattr(item, "setExportMode")]
    for switch in switches:
        switch(True, {"antialias": True})
    try:
        yield
    finally:
        for switch in switches:
            switch(False)
