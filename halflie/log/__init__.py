"""The record of a search: one SQLite file, written as it runs."""

from .catalogue import LogEntry, list_logs
from .database import LOG_SUFFIX, looks_like_log
from .export import EXPORT_FORMATS, export_log
from .facts import search_facts
from .reader import Log, open_log, set_note
from .table import ExposureTable
from .writer import LogWriter, new_log_path

__all__ = [
    "EXPORT_FORMATS",
    "LOG_SUFFIX",
    "ExposureTable",
    "Log",
    "LogEntry",
    "LogWriter",
    "export_log",
    "list_logs",
    "looks_like_log",
    "new_log_path",
    "open_log",
    "search_facts",
    "set_note",
]
