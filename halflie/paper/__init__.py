"""Drumm and Greentree's paper, regenerated: its tables, its figures and its claims in prose."""

from .claims import Claim
from .regeneration import Regenerated, regenerate
from .tables import Row

__all__ = ["Claim", "Regenerated", "Row", "regenerate"]
