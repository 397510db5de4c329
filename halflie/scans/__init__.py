"""Measured scans, read as labs save them."""

from .draft import ScanDraft, draft_scan
from .reading import SCAN_SUFFIXES, read_scan
from .scan import MissingScanDetail, Scan, ScanSource

__all__ = [
    "SCAN_SUFFIXES",
    "MissingScanDetail",
    "Scan",
    "ScanDraft",
    "ScanSource",
    "draft_scan",
    "read_scan",
]
