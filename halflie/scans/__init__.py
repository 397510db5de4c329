"""Measured scans, read as labs save them."""

from .reading import SCAN_SUFFIXES, read_scan
from .scan import MissingScanDetail, Scan, ScanSource

__all__ = ["SCAN_SUFFIXES", "MissingScanDetail", "Scan", "ScanSource", "read_scan"]
