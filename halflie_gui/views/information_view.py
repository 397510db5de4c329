"""The bits gained, against what is needed and what the best search could gain."""

import numpy as np

from halflie import theory
from halflie.core.block import Floats
from halflie.run.plan import Plan
from halflie.strategies import locates_one

from ..live.traces import InformationRequest
from .course_plot import EMPTY, CoursePlot
from .key import Mark
from .view import View


class InformationView(View):
    """Bits on the emitter's position against queries, with the floor in the paper's game."""

    def __init__(self) -> None:
        super().__init__("Information")
        self.plot = CoursePlot("query", "bits")
        self.figure_layout.insertWidget(0, self.plot, 1)
        self.needed = self.plot.line("muted", dashed=True)
        self.floor = self.plot.line("truth", antialias=True)
        self.gained = self.plot.line("accent", antialias=True)
        self._needed_bits = 0.0
        self._floor_queries: float | None = None
        self._empty = EMPTY

    def begin(self, plan: Plan) -> None:
        rig = plan.rig
        self._needed_bits = float(np.log2(np.maximum(rig.field.width / rig.precision, 1)).sum())
        self._floor_queries = None
        marks = [Mark("line", "accent", "gained"), Mark("dashes", "muted", "needed")]
        if rig.alpha is not None:
            self._floor_queries = self._needed_bits / theory.capacity_bits(rig.alpha)
            marks.append(Mark("line", "truth", "floor (best mean pace)"))
            self.key.setToolTip("The floor: no strategy gains bits faster than this on average")
        mapping = not locates_one(plan.strategy)
        self._empty = "Shown for the search for one emitter." if mapping else EMPTY
        self.key.show_entries(*marks)
        self.plot.view_all()
        self.draw(None)

    def request(self) -> InformationRequest:
        return InformationRequest()

    def draw(self, picture: Floats | None) -> None:
        self.plot.show_message(self._empty if picture is None else "")
        for item in (self.needed, self.gained):
            item.setVisible(picture is not None)
        self.floor.setVisible(picture is not None and self._floor_queries is not None)
        if picture is None:
            return
        queries, bits = picture.T
        end = max(queries[-1], self._floor_queries or 0)
        self.plot.reach(end)
        self.gained.setData(queries, bits)
        self.needed.setData([0, 2 * end], [self._needed_bits] * 2)
        self.floor.setData([0, self._floor_queries or 0], [0, self._needed_bits])
        self.plot.plotItem.vb.setYRange(0, 1.1 * max(self._needed_bits, bits.max(), 1), padding=0)
