"""Bifrost (Tjelmeland): capelin and young cod under predation by cod, a year at a time from each autumn survey."""

from bifrost_fit.models.bifrost.model import Bifrost

__all__ = ["Bifrost"]
