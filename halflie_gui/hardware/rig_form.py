"""Fields for the keys of a rig file. Each knows whether the user has changed it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from PySide6.QtWidgets import QComboBox, QGroupBox, QLineEdit, QWidget

from halflie.core.errors import InputError

from ..widgets import NumberField, add_row, form
from .rig_keys import Key, Section

# By the ending of a key's name: the base unit, and the size of the key's own unit in it.
_UNITS = {
    "_v_per_s": ("V/s", 1.0),
    "_per_s": ("", 1.0),
    "_per_v": ("", 1.0),
    "_um": ("m", 1e-6),
    "_cps": ("counts/s", 1.0),
    "_s": ("s", 1.0),
    "_v": ("V", 1.0),
}


class KeyField:
    def __init__(self, path: str, key: Key, on_edit: Callable[[], None]) -> None:
        self.path, self.key = path, key
        self._shown = ""
        self.widget: QWidget
        self.line: QLineEdit
        if key.kind == "number":
            unit, scale = next((u for end, u in _UNITS.items() if path.endswith(end)), ("", 1.0))
            number = NumberField(unit, None, scale=scale, blank=key.hint)
            with suppress(ValueError):
                number.set_value(float(key.hint))
                number.setPlaceholderText(number.text())
            self.widget = self.line = number
        elif key.kind == "numbers" or key.name == "server":
            self.widget = self.line = QLineEdit(placeholderText=key.hint)
        else:
            self.widget = combo = QComboBox(editable=True)
            combo.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
            combo.addItems(key.choices)
            combo.activated.connect(lambda _: on_edit())
            self.line = combo.lineEdit() or QLineEdit()
            self.line.setPlaceholderText(key.hint)
            self.line.setReadOnly(key.kind == "choice")
        self.widget.setToolTip(f"{key.help}\nIn the file: {path}")
        self.line.editingFinished.connect(on_edit)

    @property
    def changed(self) -> bool:
        return self.line.text() != self._shown

    def show(self, value: Any) -> None:
        """Show the file's value, even one of the wrong type."""
        if isinstance(self.line, NumberField) and (value is None or type(value) in (int, float)):
            self.line.set_value(value)
        elif isinstance(value, list):
            self.line.setText(", ".join(map(str, value)))
        else:
            self._set_text("" if value is None else str(value))
        self._shown = self.line.text()

    def _set_text(self, text: str) -> None:
        if isinstance(self.widget, QComboBox):
            self.widget.setCurrentIndex(self.widget.findText(text))
        self.line.setText(text)

    def value(self) -> Any:
        if isinstance(self.line, NumberField):
            return self.line.optional()
        text = self.line.text().strip()
        if not text or self.key.kind != "numbers":
            return text or None
        try:
            return [float(word) for word in text.strip("[]").replace(",", " ").split()]
        except ValueError:
            raise InputError(
                f"{self.path} is {text!r}, but must be numbers such as 0, 2.5, 10."
            ) from None

    def offer(self, names: Sequence[str]) -> None:
        """List what was found, and leave the text as it is."""
        if isinstance(self.widget, QComboBox):
            text = self.line.text()
            self.widget.clear()
            self.widget.addItems(names)
            self._set_text(text)


class SectionBox(QGroupBox):
    """One table. An optional one has a tick box."""

    def __init__(self, section: Section, on_edit: Callable[[], None]) -> None:
        super().__init__(section.title)
        self._table = section.table
        self._in_file = False
        head = f"{section.table}." if section.table else ""
        self.fields = [KeyField(head + key.name, key, on_edit) for key in section.keys]
        self.rows = form()
        self.rows.setContentsMargins(8, 8, 8, 8)
        for field in self.fields:
            add_row(self.rows, field.key.label, field.widget)
        self.setLayout(self.rows)
        self.setCheckable(section.optional)
        self.clicked.connect(lambda _: on_edit())

    def show_values(self, document: Mapping[str, Any]) -> None:
        table: Any = document
        for name in filter(None, self._table.split(".")):
            table = table.get(name) if isinstance(table, Mapping) else None
        self._in_file = isinstance(table, Mapping)
        self.setChecked(self._in_file)
        for field in self.fields:
            field.show(table.get(field.key.name) if self._in_file else None)

    def changes(self) -> dict[str, Any]:
        if self.isCheckable() and not self.isChecked():
            return {self._table: None} if self._in_file else {}
        added: dict[str, Any] = (
            {self._table: {}} if self.isCheckable() and not self._in_file else {}
        )
        return added | {field.path: field.value() for field in self.fields if field.changed}
