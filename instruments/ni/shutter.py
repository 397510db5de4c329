"""The shutter's line, and the watchdog that closes it if this program falls silent."""

import time
from contextlib import ExitStack
from typing import Any

from nidaqmx.constants import Level
from nidaqmx.error_codes import DAQmxErrors
from nidaqmx.errors import DaqError
from nidaqmx.stream_writers import DigitalSingleChannelWriter
from nidaqmx.system.watchdog import DOExpirationState, WatchdogTask

from . import settings
from .link import Link


class Shutter:
    """Closed when created. `cleanup` takes its tasks."""

    def __init__(self, link: Link, device: str, table: settings.Shutter, cleanup: ExitStack):
        self._table = table
        self._line = f"{device}/{table.line}"
        self._opening_level = table.open_level == "high"
        self._armed = False
        self._fed_at = 0.0
        self.may_be_open = False
        self._watchdog = self._find_watchdog(link, device, cleanup)
        task = cleanup.enter_context(link.new_task())
        task.do_channels.add_do_chan(self._line)
        self._writer = DigitalSingleChannelWriter(task.out_stream, auto_start=True)
        self._writer.verify_array_shape = False
        # Starting first would drive the line low, which opens some shutters.
        self._write(False)
        task.start()

    @property
    def guarded(self) -> bool:
        return self._watchdog is not None

    def _find_watchdog(self, link: Link, device: str, cleanup: ExitStack) -> Any:
        closed = Level.LOW if self._opening_level else Level.HIGH
        try:
            watchdog = WatchdogTask(device, "", self._table.watchdog_s, link.options)
            cleanup.callback(watchdog.close)
            watchdog.cfg_watchdog_do_expir_states([DOExpirationState(self._line, closed)])
            # One that expired after a crash would still have the card ignore digital writes.
            watchdog.clear_expiration()
        except DaqError as error:
            if error.error_code != DAQmxErrors.WATCHDOG_TIMER_NOT_SUPPORTED:
                raise
            return None
        return watchdog

    def _write(self, opened: bool) -> None:
        self._writer.write_one_sample_one_line(opened == self._opening_level, timeout=1.0)

    def open(self) -> None:
        if self._watchdog:
            self._fed_at, self._armed = time.perf_counter(), True
            self._watchdog.start()
        self.may_be_open = True
        self._write(True)

    def still_open(self) -> bool:
        """Feed the watchdog, unless it has already closed the shutter."""
        if not self._armed:
            return self.may_be_open
        now = time.perf_counter()
        if now - self._fed_at < self._table.watchdog_s / 4:
            return True
        # Fed first and asked after, so that it cannot expire unseen between the two.
        try:
            self._watchdog.reset_timer()
        except DaqError:
            if not self._watchdog.expired:
                raise
        if self._watchdog.expired:
            return False
        self._fed_at = now
        return True

    def close(self) -> None:
        """If this fails, the watchdog stays armed."""
        if not self.may_be_open:
            return
        try:
            self._write(False)
        except DaqError as error:
            if error.error_code != DAQmxErrors.WRITE_FAILED_BECAUSE_WATCHDOG_EXPIRED:
                raise
        self.may_be_open = False
        if self._armed:
            self._armed = False
            expired = self._watchdog.expired
            self._watchdog.stop()
            if expired:
                self._watchdog.clear_expiration()
                self._write(False)
