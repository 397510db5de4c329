"""Which strategy suits a rig, and what each costs beside a raster that errs as seldom."""

from .comparing import advise
from .figures import Advice, Row

__all__ = ["Advice", "Row", "advise"]
