"""The window's microscope, with signals for what happens on its thread."""

from typing import TypeVar

from PySide6.QtCore import QObject, QTimer, Signal

from halflie.core.errors import InputError
from halflie.microscope import Job, Microscope

# As often as the views are redrawn.
_POLL_MS = 20
_Job = TypeVar("_Job", bound=Job)


class MicroscopeLink(QObject):
    """`changed` follows `busy` and `free`. While a job runs, `ticked` asks for a look at it.

    The microscope decides who has the instrument. It releases it after each job, so that another
    program may use the card while the window is idle.
    """

    changed = Signal()
    ticked = Signal()
    ended = Signal(object)

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.microscope = Microscope("paper", keep_open=False)
        # The job whose end has not yet been told.
        self.job: Job | None = None
        self._locked = False
        self._timer = QTimer(self, interval=_POLL_MS)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> bool:
        """Whether a job has the instrument."""
        return self.job is not None

    @property
    def free(self) -> bool:
        """Whether a job may start."""
        return not (self.busy or self._locked)

    def runs(self, job: Job | None) -> bool:
        """Whether this is the job that has the instrument."""
        return job is not None and job is self.job

    def set_locked(self, locked: bool) -> None:
        """Let no job start, as during a replay."""
        if locked != self._locked:
            self._locked = locked
            self.changed.emit()

    def start(self, job: _Job, unlocking: bool = False) -> _Job:
        """Begin the job. It may be the one that the link was locked for."""
        if self.busy or (self._locked and not unlocking):
            raise InputError("The instrument is in use; press Stop first.")
        self.job, self._locked = self.microscope.start(job), False
        self._timer.start()
        self.changed.emit()
        return job

    def end(self, job: Job | None) -> None:
        """If this job runs, stop it, and return once the instrument and its log are closed."""
        if job is not None and self.runs(job):
            job.control.stop()
            job.wait()
            self._poll()

    def close(self) -> None:
        """End any job, and the instrument's thread. Repeating it is harmless."""
        self.end(self.job)
        self.microscope.close()

    def _poll(self) -> None:
        job = self.job
        over = job is not None and job.result is not None
        self.ticked.emit()
        # A slot may have ended the job itself.
        if over and job is self.job:
            self._timer.stop()
            self.job = None
            self.changed.emit()
            self.ended.emit(job)
