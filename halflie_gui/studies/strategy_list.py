"""The strategies to compare, each as a line of text with its options."""

from collections.abc import Sequence

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QComboBox, QSizePolicy, QToolButton, QVBoxLayout, QWidget

from halflie.core.rig import Rig
from halflie.strategies import search_strategies
from halflie.studies.study import MAX_PLANS

from ..widgets import button, label, row
from ..widgets.theme import colours, on_theme

# What a new study compares: the paper's contenders, or the two adaptive kinds and the baseline.
_SUGGESTED_IN_THE_GAME = {
    "qsection q=3": "Trisection with verification, the paper's usual winner.",
    "qsection q=2": "Bisection with verification.",
    "planned": "",
}
_SUGGESTED_ON_OPTICS = dict.fromkeys(("bayes", "planned", "raster"), "")


def _choices(rig: Rig, suggested: dict[str, str]) -> dict[str, str]:
    """The texts on offer, each with its help: every strategy, bare and with each of its flags."""
    choices = dict(suggested)
    for strategy in search_strategies(rig):
        suited = [each for each in strategy.options.values() if each.suits(rig.is_game)]
        typed = [f"{each.name}=…: {each.explanation}" for each in suited if each.kind != "flag"]
        choices[strategy.name] = "\n".join([strategy.help, *typed])
        for flag in (each for each in suited if each.default is False):
            choices[f"{strategy.name} {flag.name}"] = flag.explanation
    return choices


class StrategyRow(QWidget):
    """One strategy as editable text, beside its colour in the plots."""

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
    """From one to `MAX_PLANS` rows. `changed` follows every edit."""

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
        """Each row's text, such as "qsection q=3", as yet unchecked."""
        return [each.choice.currentText() for each in self.rows]

    def offer(self, rig: Rig, labels: Sequence[str] | None = None) -> None:
        """Offer the strategies of this kind of rig. Those listed stay, unless the kind changed."""
        suggested = _SUGGESTED_IN_THE_GAME if rig.is_game else _SUGGESTED_ON_OPTICS
        choices = _choices(rig, suggested)
        if labels is None and choices == self._choices:
            return
        self._choices = choices
        for each in self.rows.copy():
            self._drop(each)
        for text in labels or suggested:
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
