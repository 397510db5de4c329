"""The posterior that the bayes strategy reasons with.

A `LikelihoodMap` weighs every cell of a grid under windows of one width. Under a wide beam, a finer
map takes over a promising part of a coarser one. A `CandidateTest` then measures one candidate with
the bare spot, and assumes neither its brightness, nor its width, nor its background.
"""

from .belief import BayesPosterior

__all__ = ["BayesPosterior"]
