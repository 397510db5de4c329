"""Which setting a study sweeps, and over what."""

import numpy as np
from PySide6.QtWidgets import QCheckBox, QComboBox, QWidget

from halflie.core.rig import Rig
from halflie.studies.settings import MAX_VALUES, spaced_values, sweepables

from ..widgets import NumberField, form, si_unit

# The points suggested for a sweep, by taste. On optics each takes far longer.
_POINTS = {"alpha": 20, "precision": 11, "q": 9}
_GAME_POINTS = 10
_OPTICAL_POINTS = 5
# A judgement: steps within this share of the first are linear ones that were rounded.
_EVEN_STEPS_TOLERANCE = 0.2


class SweepForm(QWidget):
    """A setting and its range, which is filled with a suggestion when the setting changes."""

    def __init__(self) -> None:
        super().__init__()
        self._rig: Rig | None = None
        # The values of an opened study, which need not be evenly spaced, until a field changes.
        self._opened: tuple[float, ...] = ()
        self.setting = QComboBox()
        self.first, self.last = NumberField(), NumberField()
        self.points = NumberField(value=2, minimum=2, maximum=MAX_VALUES, integer=True)
        self.logarithmic = QCheckBox("Logarithmic steps")
        self._form = form(
            ("Setting", self.setting),
            ("From", self.first),
            ("To", self.last),
            ("Points", self.points),
            ("", self.logarithmic),
        )
        self.setLayout(self._form)
        self.setting.currentIndexChanged.connect(self._suggest_range)
        for field in (self.first, self.last, self.points):
            field.textChanged.connect(self._forget_opened)
        self.logarithmic.toggled.connect(self._forget_opened)

    def offer(self, rig: Rig) -> None:
        """List the settings of this kind of rig."""
        before, self._rig = self._rig, rig
        if before is None or before.is_game != rig.is_game:
            self.setting.clear()
            self.setting.addItem("No sweep")
            for name, swept in sweepables().items():
                if swept.suits(rig):
                    self.setting.addItem(swept.label, name)

    def chosen(self) -> tuple[str | None, tuple[float, ...]]:
        """The setting's name and values, or None and none. Bad text raises InputError."""
        if (name := self.setting.currentData()) is None:
            return None, ()
        ends, logarithmic = (self.first.value(), self.last.value()), self.logarithmic.isChecked()
        return name, self._opened or spaced_values(name, *ends, self.points.value(), logarithmic)

    def show_sweep(self, name: str | None, values: tuple[float, ...]) -> None:
        """Show an opened study's sweep, whose exact values hold until a field is edited."""
        self.setting.setCurrentIndex(max(self.setting.findData(name), 0))
        if values:
            steps = np.diff(values)
            even = len(values) < 3 or np.allclose(
                steps, steps[0], rtol=_EVEN_STEPS_TOLERANCE, atol=0
            )
            self._show_range(values[0], values[-1], max(len(values), 2))
            self.logarithmic.setChecked(not even and min(values) > 0)
        self._opened = values

    def _suggest_range(self) -> None:
        name, rig = self.setting.currentData(), self._rig
        for index in range(1, self._form.rowCount()):
            self._form.setRowVisible(index, name is not None)
        if name is None or rig is None:
            return
        swept = sweepables()[name]
        ends, unit = (
            swept.span[:2],
            "" if rig.is_game and name == "precision" else swept.setting.unit,
        )
        if name == "precision" and not rig.is_game:
            ends = round(rig.fwhm_um / 10, 3), round(rig.fwhm_um * 3, 3)
        for field in (self.first, self.last):
            field.set_unit(*si_unit(unit))
        self._show_range(*ends, _POINTS.get(name, _GAME_POINTS) if rig.is_game else _OPTICAL_POINTS)
        self.logarithmic.setChecked(swept.span.logarithmic)
        self._forget_opened()

    def _show_range(self, first: float, last: float, points: int) -> None:
        self.first.set_value(first)
        self.last.set_value(last)
        self.points.set_value(points)

    def _forget_opened(self) -> None:
        self._opened = ()
