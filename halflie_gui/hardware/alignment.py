"""A live count-rate meter, and a crosshair that moves the beam."""

import time
from collections import deque

import numpy as np
from numpy.typing import ArrayLike
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QCheckBox, QHBoxLayout, QVBoxLayout, QWidget

from halflie.control import RunControl
from halflie.core.rig import AXIS_NAMES
from halflie.core.units import format_si
from halflie.microscope import HoldJob, Job, Reading
from halflie.microscope.holding import GATE_S
from halflie.run.instrument import Mode, mode_of
from halflie.run.plan import Plan

from ..widgets import Plot, button, label, length_field, reporting_errors, row, show_error
from ..widgets.theme import set_role
from .crosshair import Crosshair
from .link import MicroscopeLink

# Long enough to compare a turn of a screw with the one before.
_TRACE_S = 20.0
_NO_RATE = "– counts/s"


class AlignmentPanel(QWidget):
    """Nothing moves until Start or `go_to`. Until then the crosshair only chooses a point."""

    def __init__(self, link: MicroscopeLink, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self._plan: Plan | None = None
        self._hold: HoldJob | None = None
        self.position: tuple[float, ...] = ()
        self._history: deque[tuple[float, float]] = deque(maxlen=round(_TRACE_S / GATE_S))
        self.reading: Reading | None = None
        self._best: Reading | None = None
        self._link = link
        link.changed.connect(self._refresh)
        link.ticked.connect(self._show_reading)
        link.ended.connect(self._take_end)
        self.crosshair = Crosshair()
        self.crosshair.aimed.connect(self._take_crosshair)
        self.fields = [length_field() for _ in AXIS_NAMES]
        self._field_rows = []
        for axis, field in zip(AXIS_NAMES, self.fields, strict=True):
            field.setAccessibleName(f"The beam's {axis}")
            field.edited.connect(self._take_fields)
            self._field_rows.append(row(label(axis), field))
        self.start_button = button("Start", self._start_or_stop, "primary")
        self.light = QCheckBox("Light on")
        self.light.setChecked(True)
        self.light.toggled.connect(self._switch_light)
        self.rate = label(_NO_RATE, "figure")
        self.note = label(role="muted", wrap=True)
        self.best_button = button("Go to the brightest", self._go_to_best)
        self.trace = Plot("Time (s)", "Rate", y_unit="cps")
        self.trace.setXRange(-_TRACE_S, 0)
        self._curve = self.trace.line("photon")
        self._lay_out()
        self._refresh()

    def _lay_out(self) -> None:
        aim, meter = QVBoxLayout(), QVBoxLayout()
        aim.addWidget(row(*self._field_rows, None))
        aim.addWidget(self.crosshair, 1)
        meter.addWidget(row(self.start_button, self.light, None, self.best_button))
        meter.addWidget(self.rate)
        meter.addWidget(self.note)
        meter.addWidget(self.trace, 1)
        layout = QHBoxLayout(self)
        layout.addLayout(aim, 1)
        layout.addLayout(meter, 1)

    @property
    def busy(self) -> bool:
        """Whether the meter is running."""
        return self._link.runs(self._hold)

    def shutdown(self) -> None:
        """Close the shutter, park the beam and release the instrument."""
        self._link.end(self._hold)

    def closeEvent(self, event: QCloseEvent) -> None:
        self.shutdown()
        super().closeEvent(event)

    def set_plan(self, plan: Plan | None) -> None:
        """Take another rig or specimen, which stops the meter. None disables the panel."""
        before, self._plan = self._plan, None if plan is None or plan.rig.is_game else plan
        now = self._plan
        if before and now and (before.rig, before.specimen) == (now.rig, now.specimen):
            return
        self.shutdown()
        self._best = None
        if now:
            self.crosshair.set_rig(now.rig)
            self.aim(now.rig.field.centre)
        self._refresh()

    def go_to(self, position: ArrayLike) -> None:
        """Point the beam there and hold it, with the meter running."""
        if self.aim(position) and self._link.free:
            self._start()

    def aim(self, position: ArrayLike) -> bool:
        """Move the crosshair, and the beam if the meter runs. False if the place is refused."""
        if self._plan is None:
            return False
        moved = False
        with reporting_errors(self):
            self.position, moved = self._plan.rig.reachable(position), True
            if self._hold and self.busy:
                self._hold.move_to(self.position)
        self.crosshair.show_position(self.position)
        for field, at in zip(self.fields, self.position, strict=False):
            field.set_value(round(at, 3))
        return moved

    def _take_crosshair(self, x: float, y: float) -> None:
        self.aim((x, y, *self.position[2:])[: len(self.position)])

    def _take_fields(self) -> None:
        with reporting_errors(self):
            self.aim([field.value() for field in self.fields[: len(self.position)]])

    def _go_to_best(self) -> None:
        if self._best:
            self.aim(self._best.position)

    def _switch_light(self, lit: bool) -> None:
        if self._hold:
            self._hold.lit = lit

    def _start_or_stop(self) -> None:
        if self.busy:
            self.shutdown()
        else:
            self._start()

    def _start(self) -> None:
        assert self._plan
        self._history.clear()
        self._best = None
        with reporting_errors(self):
            self._hold = HoldJob(self._plan, self.position, RunControl(speed=1))
            self._hold.lit = self.light.isChecked() or self.light.isHidden()
            self._link.start(self._hold)

    def _take_end(self, job: Job) -> None:
        # Shown even after Stop: it may say that the shutter did not close.
        if job is self._hold and job.error:
            show_error(self, job.error)

    def _show_reading(self) -> None:
        if not (self._hold and self.busy):
            return
        if self._hold.control.paused:
            self.rate.setText(_NO_RATE)
            return
        if (reading := self._hold.reading) is None or reading is self.reading:
            return
        self.reading = reading
        self._history.append((time.monotonic(), reading.rate_cps))
        times_s, rates_cps = np.array(self._history).T
        self._curve.setData(times_s - times_s[-1], rates_cps)
        self.trace.setYRange(0, max(rates_cps.max(), 1) * 1.05)
        self.crosshair.show_rate(reading.position, reading.rate_cps)
        if self._best is None or reading.rate_cps > self._best.rate_cps:
            self._best = reading
        self.rate.setText(format_si(reading.rate_cps, "counts/s"))
        where = ", ".join(f"{at:.2f}" for at in self._best.position)
        best = f"Brightest: {format_si(self._best.rate_cps, 'counts/s')} at ({where}) µm."
        self.note.setText("The detector is saturated." if reading.saturated else best)
        set_role(self.note, "warning" if reading.saturated else "muted")
        self.best_button.setEnabled(True)

    def _refresh(self) -> None:
        plan, busy = self._plan, self.busy
        usable = plan is not None and (busy or self._link.free)
        controls: list[QWidget] = [self.crosshair, self.start_button, self.light, *self.fields]
        for control in controls:
            control.setEnabled(usable)
        for index, field_row in enumerate(self._field_rows):
            field_row.setHidden(index >= (len(self.position) if plan else 2))
        self.best_button.setEnabled(usable and self._best is not None)
        self.start_button.setText("Stop" if busy else "Start")
        set_role(self.start_button, "danger" if busy else "primary")
        switched = plan and mode_of(plan.rig) is not Mode.SIMULATION
        self.light.setVisible(
            bool(switched and plan and {"shutter", "power"} & {*plan.rig.hardware})
        )
        self.crosshair.show_message("" if plan else "Choose a rig with optics to point its beam.")
        idle = "Start opens the shutter and holds the beam on the crosshair."
        self.trace.show_message("" if busy or self._history or not plan else idle)
        if not busy:
            self.reading = None
            self.rate.setText(_NO_RATE)
