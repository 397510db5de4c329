"""How far a tracked emitter has moved."""

import numpy as np

from halflie.core.rig import AXIS_NAMES
from halflie.tracking import Track

from ..widgets import Plot
from ..widgets.theme import colours, on_theme

# More would run together in the plot's width, so only the line is drawn.
_MOST_MARKERS = 120
# A longer track is drawn in the next unit.
_TIME_UNITS = (("s", 1.0, 300), ("min", 60.0, 300), ("h", 3600.0, np.inf))


class DriftPlot(Plot):
    """A line for each axis, broken and marked where a refocus found nothing."""

    def __init__(self) -> None:
        super().__init__("Time (s)", "Drift (nm)")
        self.setMinimumHeight(150)
        self.setToolTip("The emitter's position less the first one measured, in nanometres")
        self.curves = [self.line(axis, connect="finite") for axis in range(len(AXIS_NAMES))]
        self._dots = [self.markers(axis, size=4) for axis in range(len(AXIS_NAMES))]
        self.misses = self.markers("danger", symbol="x", size=9)
        self._axes, self._time_unit = 2, "s"
        on_theme(self, self._label_axes)

    def _label_axes(self) -> None:
        # The label is the key, as a legend would cover the lines of so small a plot.
        names = ", ".join(
            f'<b style="color: {colours().pick(axis)}">{name}</b>'
            for axis, name in enumerate(AXIS_NAMES[: self._axes])
        )
        self.set_labels(f"Time ({self._time_unit})", f"Δ {names} (nm)")
        self.setAccessibleName("Drift against time")

    def show_track(self, track: Track) -> None:
        """Plot each axis's offset from the first fix against time."""
        times_s, offsets_um = track.drift()
        last_s = float(times_s.max(initial=0))
        unit, unit_s = next((u, s) for u, s, most in _TIME_UNITS if last_s <= most * s)
        self._axes, self._time_unit = track.dims, unit
        self._label_axes()
        times = times_s / unit_s
        found = np.isfinite(offsets_um[:, 0])
        for axis, (curve, dots) in enumerate(zip(self.curves, self._dots, strict=True)):
            drawn = axis < track.dims and found.any()
            curve.setData(*((times, 1e3 * offsets_um[:, axis]) if drawn else ([], [])))
            dotted = drawn and len(times) <= _MOST_MARKERS
            dots.setData(*((times[found], 1e3 * offsets_um[found, axis]) if dotted else ([], [])))
        self.misses.setData(times[~found], np.zeros(np.count_nonzero(~found)))
        if len(track.fixes) == 1:
            self.view_all()
