"""Opening scans, browsing past searches and exporting them."""

from .browser import LogBrowser
from .export_bar import ExportBar
from .kinds import LOG_FILTERS, SCAN_FILTERS, dropped_kind
from .scan_dialog import ScanDialog
from .scan_opener import ScanOpener

__all__ = [
    "LOG_FILTERS",
    "SCAN_FILTERS",
    "ExportBar",
    "LogBrowser",
    "ScanDialog",
    "ScanOpener",
    "dropped_kind",
]
