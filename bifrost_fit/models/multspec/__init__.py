"""MULTSPEC: maturing capelin migrate through seven areas, and past the cod, from September to March."""

from bifrost_fit.models.multspec.model import Multspec

__all__ = ["Multspec"]
