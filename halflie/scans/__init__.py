"""Measured scans, read as labs save them."""

from .scan import Scan, ScanSource

__all__ = ["Scan", "ScanSource"]
