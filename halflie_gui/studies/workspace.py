"""The workspace: settings on the left, and results and maps on the right."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QHBoxLayout, QSplitter, QTabWidget, QVBoxLayout, QWidget

from halflie import theory
from halflie.core.errors import InputError
from halflie.core.units import format_si
from halflie.run.plan import Plan
from halflie.studies import STUDY_SUFFIX, Progress, Study, export_study, load_study, save_study
from halflie.studies.figures import describe_rig
from halflie.studies.files import export_rows
from halflie.studies.labels import strategy_label

from ..widgets import (
    Task,
    TaskBar,
    ask_open_path,
    ask_save_path,
    ask_save_plot,
    button,
    confirm,
    label,
    reporting_errors,
    row,
    scrolled,
)
from .best_q_map import BestQMap
from .information_map import InformationMap
from .map_view import MapView
from .results import Results
from .settings_panel import SettingsPanel

_STUDY_FILES = f"Halflie studies (*{STUDY_SUFFIX})"
_TABLE_FILES = "CSV table (*.csv);;JSON (*.json)"
# Results that took less are quicker to make again than to be asked about.
_WORTH_ASKING_S = 30.0
# Layout.
_PANEL_WIDTH_CHARACTERS = 38


def _run(study: Study, workers: int | None, task: Task) -> None:
    def report(progress: Progress) -> None:
        task.report(progress.fraction, str(progress))
        task.publish(study.snapshot())

    study.run(workers=workers, progress=report, cancel=task.cancelled)


class SimulationWorkspace(QWidget):
    """`plan_chosen` carries a plan for the live view. Its rig is always a simulated one."""

    plan_chosen = Signal(object)

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.study: Study | None = None
        self._task: Task | None = None
        self._file_task: Task | None = None
        self._began_s = 0.0
        self._unsaved_s = 0.0
        self.settings = SettingsPanel()
        self.results = Results(self)
        self.information_map, self.best_q_map = InformationMap(), BestQMap()
        self.tabs = QTabWidget()
        self.tabs.addTab(self.results.distributions, "Distributions")
        self.tabs.addTab(self.results.sweep, "Sweep")
        self.tabs.addTab(self.information_map, "Information map")
        self.tabs.addTab(self.best_q_map, "Best-q map")
        self.task_bar = TaskBar()
        self.status = label(role="muted")
        self._make_buttons()
        self._lay_out()
        self.information_map.loss_picked.connect(self.settings.take_game_setting)
        self.best_q_map.setting_picked.connect(self.settings.take_game_setting)
        for changed in (self.settings.changed, self.results.updated, self.tabs.currentChanged):
            changed.connect(self._update_controls)
        self.settings.changed.connect(self._mark_maps)
        self._mark_maps()
        self._update_controls()

    def _make_buttons(self) -> None:
        self.run_button = button("Run", self.run, "primary", "Start a study with these settings.")
        self.continue_button = button(
            "Continue", self._go_on, tooltip="Run the searches that the study shown still lacks."
        )
        self.open_button = button("Open…", self._ask_open, tooltip="Open a saved study.")
        self.save_button = button("Save…", self.save, tooltip="Save the study, to reopen it.")
        self.table_button = button("Export table…", self._export_table)
        self.histograms_button = button("Export histograms…", self._export_histograms)
        self.figure_button = button("Save figure…", self._save_figure)
        self.send_button = button("Send to Search", self._send)

    def _lay_out(self) -> None:
        left = QWidget()
        left.setFixedWidth(self.fontMetrics().horizontalAdvance("0" * _PANEL_WIDTH_CHARACTERS))
        settings = QVBoxLayout(left)
        settings.setContentsMargins(0, 0, 0, 0)
        settings.addWidget(scrolled(self.settings), 1)
        settings.addWidget(row(self.run_button, self.continue_button))
        views = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        views.addWidget(self.tabs)
        views.addWidget(self.results.table)
        views.setSizes([450, 145])
        views.setStretchFactor(0, 1)
        files = (self.open_button, self.save_button, self.table_button, self.histograms_button)
        foot = QWidget()
        foot.setFixedHeight(self.run_button.sizeHint().height())
        progress = QHBoxLayout(foot)
        progress.setContentsMargins(0, 0, 0, 0)
        progress.addWidget(self.status, 1)
        progress.addWidget(self.task_bar, 1)
        right = QVBoxLayout()
        right.addWidget(row(*files, self.figure_button, None, self.send_button))
        right.addWidget(views, 1)
        right.addWidget(foot)
        layout = QHBoxLayout(self)
        layout.addWidget(left)
        layout.addLayout(right, 1)

    @property
    def running(self) -> bool:
        """Whether a study is being simulated, also while it winds down after `cancel`."""
        return self._task is not None

    @property
    def idle(self) -> bool:
        """Whether nothing is being run, read, written or drawn."""
        return self._task is None and self._file_task is None and self.results.current

    def set_plan(self, plan: Plan | None) -> None:
        """Offer the live view's rig, with its specimen and budget, in the rig menu."""
        if plan is not None:
            self.settings.offer_live_plan(plan)

    def run(self) -> None:
        """Start the form's study in the background, unless one runs. A refusal is shown."""
        if self.running:
            return
        with reporting_errors(self):
            study = self.settings.study()
            if self._may_discard():
                self._start(study)

    def cancel(self) -> None:
        """Ask the study to stop, without waiting. Its searches so far are kept."""
        if self._task is not None:
            self._task.cancel()

    def save(self) -> None:
        """Ask for a file, and write the study as far as it has got, in the background."""
        if self.study is None:
            return
        if path := ask_save_path(self, "Save study", f"study{STUDY_SUFFIX}", _STUDY_FILES):
            saving = partial(save_study, self.study.snapshot(), path, overwrite=True)
            self._with_file(saving, lambda _: self._saved(path))

    def open_study(self, path: Path) -> None:
        """Load a saved study in the background, unless one is running."""
        if self.running:
            self.status.setText("Cancel the running study before opening another.")
        elif self._may_discard():
            self._with_file(partial(load_study, path), partial(self._opened, Path(path)))

    def may_close(self) -> bool:
        """True, unless the user is asked about a long, unsaved study and keeps it."""
        return self._may_discard()

    def shutdown(self) -> None:
        """Return once no thread or process of the workspace is left."""
        self.cancel()
        for task in filter(None, (self._task, self._file_task)):
            task.wait()
        self.results.shutdown()
        self.best_q_map.shutdown()

    def _may_discard(self) -> bool:
        spent_s = self._unsaved_s + (time.perf_counter() - self._began_s if self.running else 0)
        question = f"The study shown took {spent_s:,.0f} s and is not saved. Discard it?"
        return spent_s < _WORTH_ASKING_S or confirm(self, question, "Discard")

    def _go_on(self) -> None:
        if self.study is not None:
            with reporting_errors(self):
                self._start(self.study)

    def _start(self, study: Study) -> None:
        self._task = task = Task(partial(_run, study, self.settings.workers()), self)
        self._began_s = time.perf_counter()
        # A study takes the place of the last with its first result, so a refusal loses nothing.
        task.published.connect(lambda snapshot: self._show(study, snapshot))
        task.finished.connect(lambda: self._ended(study, task))
        self.task_bar.follow(task, "Starting")
        self.status.hide()
        task.start()
        self._update_controls()

    def _show(self, study: Study, snapshot: Study) -> None:
        if study is not self.study:
            self.study, self._unsaved_s = study, 0.0
            self.tabs.setCurrentIndex(0 if study.setting is None else 1)
        self.results.show_study(snapshot)

    def _ended(self, study: Study, task: Task) -> None:
        self._task = None
        task.deleteLater()
        self.status.setText("")
        if study is self.study:
            spent_s = time.perf_counter() - self._began_s
            self._unsaved_s += spent_s
            self.results.show_study(study)
            done = f"{_searches(study)} in {format_si(spent_s, 's', 2)}."
            self.status.setText(done if study.complete else f"Stopped at {_searches(study)}.")
        self.status.show()
        self._update_controls()

    def _ask_open(self) -> None:
        if path := ask_open_path(self, "Open study", f"{_STUDY_FILES};;All files (*)"):
            self.open_study(path)

    def _with_file(self, work: Callable[[], object], then: Callable[..., None]) -> None:
        if self._file_task is not None:
            self._file_task.wait()
        self._file_task = Task(lambda _: work(), self)
        self._file_task.succeeded.connect(then)
        self._file_task.finished.connect(self._file_done)
        self._file_task.start()
        self._update_controls()

    def _file_done(self) -> None:
        self._file_task = None
        self._update_controls()

    def _opened(self, path: Path, study: Study) -> None:
        self.settings.show_study(study)
        self._show(study, study)
        self.status.setText(f"Opened {path.name}: {_searches(study)}.")

    def _saved(self, path: Path) -> None:
        self._unsaved_s = 0.0
        self.status.setText(f"Saved {path.name}.")

    def _export(self, stem: str, write: Callable[[Path], None]) -> None:
        if path := ask_save_path(self, "Export", f"{stem}.csv", _TABLE_FILES):
            done = f"Exported {path.name}."
            self._with_file(partial(write, path), lambda _: self.status.setText(done))

    def _export_table(self) -> None:
        view = self.tabs.currentWidget()
        if isinstance(view, MapView):

            def write(path: Path) -> None:
                rows = view.rows()
                export_rows(list(rows[0]), rows, path, overwrite=True)

            self._export(self._view_name(), write)
        elif self.study is not None:
            self._export("study", partial(export_study, self.study.snapshot(), overwrite=True))

    def _export_histograms(self) -> None:
        if self.study is not None:
            study = self.study.snapshot()
            self._export(
                "histograms", partial(export_study, study, overwrite=True, histograms=True)
            )

    def _save_figure(self) -> None:
        views = (self.results.distributions, self.results.sweep)
        view = (*views, self.information_map, self.best_q_map)[self.tabs.currentIndex()]
        ask_save_plot(view.figure, self._view_name())

    def _view_name(self) -> str:
        return self.tabs.tabText(self.tabs.currentIndex()).lower().replace(" ", "-")

    def _plan_to_send(self) -> Plan:
        """The chosen row of the results; on a map or with no results, what the form says."""
        view, summary = self.tabs.currentWidget(), self.results.chosen()
        if summary is not None and not isinstance(view, MapView):
            return summary.plan
        plan = self.settings.plans()[0]
        if view is self.best_q_map and plan.rig.alpha is not None:
            q = theory.best_q(plan.rig.alpha, plan.rig.precision)[0]
            return plan.replace(strategy="qsection", options={"q": q})
        return plan

    def _send(self) -> None:
        with reporting_errors(self):
            plan = self._plan_to_send()
            plan.new_search()
            self.plan_chosen.emit(plan)

    def _mark_maps(self) -> None:
        if setting := self.settings.game_setting():
            self.information_map.mark(setting[0])
            self.best_q_map.mark(*setting)

    def _update_controls(self) -> None:
        study, on_map = self.study, isinstance(self.tabs.currentWidget(), MapView)
        for each in (self.run_button, self.continue_button, self.open_button):
            each.setEnabled(self._task is None and self._file_task is None)
        self.continue_button.setVisible(not (study is None or study.complete or self.running))
        self.save_button.setEnabled(study is not None)
        self.histograms_button.setEnabled(study is not None and not on_map)
        for each in (self.table_button, self.figure_button):
            each.setEnabled(study is not None or on_map)
        self.results.table.setVisible(study is not None and not on_map)
        try:
            plan = self._plan_to_send()
            self.send_button.setToolTip(
                f"Watch {strategy_label(plan)} on {describe_rig(plan.rig)}."
            )
        except InputError as error:
            self.send_button.setToolTip(str(error))


def _searches(study: Study) -> str:
    done = sum(summary.trials for summary in study.summaries)
    wanted = study.trials * len(study.summaries)
    return f"{done:,} searches" if study.complete else f"{done:,} of {wanted:,} searches"
