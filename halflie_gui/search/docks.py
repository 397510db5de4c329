"""A dock whose title bar is a row of tabs, which saves a line of a small screen."""

from PySide6.QtCore import QSize
from PySide6.QtWidgets import (
    QDockWidget,
    QHBoxLayout,
    QStackedWidget,
    QTabBar,
    QVBoxLayout,
    QWidget,
)


class _Pages(QStackedWidget):
    """As small as the page in sight allows, so that a hidden one does not stretch the window."""

    def __init__(self, lines: QSize) -> None:
        super().__init__()
        self._lines = lines

    def sizeHint(self) -> QSize:
        return self._lines * self.fontMetrics().height()

    def minimumSizeHint(self) -> QSize:
        page = self.currentWidget()
        return page.minimumSizeHint() if page else QSize()


class Snug(QWidget):
    """Makes a scroll area squeeze a page with wrapped text, and scroll only as a last resort."""

    def __init__(self, page: QWidget) -> None:
        super().__init__()
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(page)
        self._page = page

    def heightForWidth(self, width: int) -> int:
        layout = self._page.layout()
        return layout.totalMinimumHeightForWidth(width) if layout else -1


class TabbedDock(QDockWidget):
    """`lines` is the size that it asks for at first, in lines of text."""

    def __init__(self, title: str, lines: QSize) -> None:
        super().__init__(title)
        self.setObjectName(title)
        self.tabs = QTabBar(expanding=False, usesScrollButtons=False)
        self._pages = _Pages(lines)
        self._controls: list[QWidget | None] = []
        self._title = QHBoxLayout(title_bar := QWidget())
        self._title.setContentsMargins(0, 0, 0, 2)
        self._title.addWidget(self.tabs)
        self._title.addStretch()
        self.setTitleBarWidget(title_bar)
        self.setWidget(self._pages)
        self.tabs.currentChanged.connect(self._turn_to)

    def add_page(self, title: str, page: QWidget, controls: QWidget | None = None) -> None:
        """`controls` sit beside the tabs while the page is in sight."""
        self._pages.addWidget(page)
        self._controls.append(controls)
        if controls is not None:
            self._title.addWidget(controls)
        self.tabs.addTab(title)
        self._turn_to(self.tabs.currentIndex())

    def reveal(self, widget: QWidget) -> None:
        """Turn to the page that holds `widget`, if one does."""
        for index in range(self._pages.count()):
            if (page := self._pages.widget(index)) and (
                page is widget or page.isAncestorOf(widget)
            ):
                self.tabs.setCurrentIndex(index)
                self.show()

    def offer_page(self, page: QWidget, offered: bool) -> None:
        """Show or hide a page's tab."""
        index = self._pages.indexOf(page)
        if not offered and index == self.tabs.currentIndex():
            self.tabs.setCurrentIndex(0)
        self.tabs.setTabVisible(index, offered)
        self.tabs.updateGeometry()

    def _turn_to(self, current: int) -> None:
        self._pages.setCurrentIndex(current)
        self._pages.updateGeometry()
        for index, controls in enumerate(self._controls):
            if controls is not None:
                controls.setVisible(index == current)
