"""The plots and the table of a study, kept up to date off the interface thread."""

from typing import NamedTuple

from PySide6.QtCore import QObject, QTimer, Signal

from halflie.core.block import Floats
from halflie.studies import Study, Summary
from halflie.studies.figures import describe_study, table_rows

from ..widgets import Task
from . import curves
from .distributions_view import DistributionsView
from .results_table import ResultsTable
from .sweep_view import SweepView

# Between two updates, so that drawing takes little from the searches.
_REST_MS = 120


class _Picture(NamedTuple):
    study: Study
    rows: list[dict[str, str]]
    distributions: curves.Distributions | None
    caption: str
    trends: dict[str, Floats]


def _picture(study: Study, row: int, logarithmic: bool | None) -> _Picture:
    value_index = min(row, len(study.summaries) - 1) // len(study.plans)
    caption = describe_study(study, value_index)
    distributions = curves.distributions(study.at(value_index), logarithmic)
    return _Picture(study, table_rows(study), distributions, caption, curves.trends(study))


class Results(QObject):
    """Owns the three views. `shown` is the study that they have caught up with."""

    updated = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.distributions = DistributionsView()
        self.sweep = SweepView()
        self.table = ResultsTable()
        self.shown: Study | None = None
        self._latest: Study | None = None
        self._stale = False
        self._task: Task | None = None
        self._rest = QTimer(self, singleShot=True, interval=_REST_MS)
        self._rest.timeout.connect(self._catch_up)
        self.table.row_chosen.connect(self._redraw)
        self.distributions.axis_changed.connect(self._redraw)

    @property
    def current(self) -> bool:
        """Whether the views show all that they have been given."""
        return not self._stale and self._task is None

    def chosen(self) -> Summary | None:
        """The summary of the chosen row, or of the first."""
        return self.shown.summaries[self.table.chosen_row] if self.shown else None

    def show_study(self, study: Study) -> None:
        """Take a snapshot, which the views catch up with later. `updated` says when."""
        if self._latest is None or self._latest.plans is not study.plans:
            self.distributions.logarithmic = None
        self._latest = study.snapshot()
        self._redraw()

    def shutdown(self) -> None:
        """Drop any update that waits, and block until the one under way has ended."""
        self._stale = False
        if self._task is not None:
            self._task.wait()

    def _redraw(self) -> None:
        self._stale = True
        if not self._rest.isActive():
            self._catch_up()

    def _catch_up(self) -> None:
        study = self._latest
        if study is None or not self._stale or self._task is not None:
            return
        self._stale = False
        row, logarithmic = self.table.chosen_row, self.distributions.logarithmic
        self._task = Task(lambda _: _picture(study, row, logarithmic), self)
        self._task.succeeded.connect(self._draw)
        self._task.finished.connect(self._take_a_rest)
        self._task.start()

    def _draw(self, picture: _Picture) -> None:
        self.shown = picture.study
        self.table.show_rows(picture.rows, len(picture.study.plans))
        hint = "Choose a row to see another point of the sweep." if picture.trends else ""
        self.distributions.show_distributions(picture.distributions, picture.caption, hint)
        self.sweep.show_trends(picture.study, picture.trends)
        self.updated.emit()

    def _take_a_rest(self) -> None:
        if self._task is not None:
            self._task.deleteLater()
        self._task = None
        self._rest.start()
