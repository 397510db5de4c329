"""The strategies to compare, each as a line of text with its options."""

from collections.abc import Sequence

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QComboBox, QSizePolicy, QToolButton, QVBoxLayout, QWidget

from halflie.studies.study import MAX_PLANS

from ..widgets import button, label, row
from ..widgets.theme import colours, on_theme

GAME_STRATEGIES = {
    "qsection q=3": "Trisection with verification, the paper's usual winner.",
    "qsection q=2": "Bisection with verification.",
    "planned": "Sections of unequal size and number, near the floor.",
    "qsection": "q-sectioning with the best q for this loss and precision.",
    "qsection q=4": "Four equal sections a level.",
    "qsection q=5": "Five equal sections a level.",
    "raster verify": "Rastering with verification: pass after pass, until a photon.",
    "raster stop_early": "One pass that ends at the first photon. Set its dwell as dwell=100.",
    "raster": "One whole pass, with the dwell that sees the emitter 99% of the time.",
    "bisect": "Binary search with no verification. Set its dwell as dwell=100.",
}
OPTICAL_STRATEGIES = {
    "bayes": "Follows a posterior, and goes where a second teaches most.",
    "planned": "q-sectioning with the number of sections chosen for each level.",
    "raster": "A full scan, with its dwell tuned to the rig's confidence.",
    "raster stop_early": "A scan that ends at the emitter.",
    "qsection": "q-sectioning with one q throughout. Set it as q=3.",
    "auto": "The strategy that the advice picks for this rig.",
}
_SUGGESTED = 3


class StrategyRow(QWidget):
    def __init__(self, text: str, choices: dict[str, str]) -> None:
        super().__init__()
        self.swatch = label("■")
        self.choice = QComboBox(editable=True)
        self.choice.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self.choice.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.choice.setCompleter(None)  # type: ignore[arg-type]
        self.choice.setAccessibleName("Strategy")
        self.choice.setToolTip("Choose a strategy, or type one with its options: qsection q=7")
        for index, (name, about) in enumerate(choices.items()):
            self.choice.addItem(name)
            self.choice.setItemData(index, about, Qt.ItemDataRole.ToolTipRole)
        self.choice.setCurrentText(text)
        self.remove_button = QToolButton(autoRaise=True)
        self.remove_button.setText("×")
        self.remove_button.setToolTip("Leave this strategy out")
        self.remove_button.setAccessibleName("Remove strategy")
        for fixed in (self.swatch, self.remove_button):
            fixed.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(row(self.swatch, self.choice, self.remove_button))


class StrategyList(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[StrategyRow] = []
        self._choices: dict[str, str] = {}
        self.add_button = button("Add strategy", self._add_unused)
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)
        self._layout.setSpacing(4)
        self._layout.addWidget(row(self.add_button, None))
        on_theme(self, self._refresh)

    @property
    def labels(self) -> list[str]:
        return [each.choice.currentText() for each in self.rows]

    def offer(self, is_game: bool, labels: Sequence[str] | None = None) -> None:
        """Offer the strategies of this kind of rig. Those listed stay, unless the kind changed."""
        choices = GAME_STRATEGIES if is_game else OPTICAL_STRATEGIES
        if labels is None and choices is self._choices:
            return
        self._choices = choices
        for each in self.rows.copy():
            self._drop(each)
        for text in labels or list(choices)[:_SUGGESTED]:
            self._add(text)
        self._refresh()

    def _add_unused(self) -> None:
        unused = [name for name in self._choices if name not in self.labels]
        self._add((unused or list(self._choices))[0]).choice.setFocus()
        self._refresh()

    def _add(self, text: str) -> StrategyRow:
        added = StrategyRow(text, self._choices)
        added.remove_button.clicked.connect(lambda: self._remove(added))
        added.choice.currentTextChanged.connect(self.changed)
        self._layout.insertWidget(len(self.rows), added)
        before = self.rows[-1].remove_button if self.rows else self
        QWidget.setTabOrder(before, added.choice)
        QWidget.setTabOrder(added.choice, added.remove_button)
        self.rows.append(added)
        return added

    def _remove(self, removed: StrategyRow) -> None:
        self._drop(removed)
        self._refresh()

    def _drop(self, removed: StrategyRow) -> None:
        self.rows.remove(removed)
        removed.hide()
        removed.deleteLater()

    def _refresh(self) -> None:
        for index, each in enumerate(self.rows):
            each.swatch.setStyleSheet(f"color: {colours().pick(index)}")
            each.remove_button.setEnabled(len(self.rows) > 1)
        self.add_button.setEnabled(len(self.rows) < MAX_PLANS)
        self.changed.emit()
