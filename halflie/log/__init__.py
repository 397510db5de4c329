"""The record of a search: one SQLite file, written as it runs."""

from .database import LOG_SUFFIX
from .export import EXPORT_FORMATS, export_log
from .reader import Log, open_log, set_note
from .table import ExposureTable
from .writer import LogWriter, new_log_path

__all__ = [
    "EXPORT_FORMATS",
    "LOG_SUFFIX",
    "ExposureTable",
    "Log",
    "LogWriter",
    "export_log",
    "new_log_path",
    "open_log",
    "set_note",
]
