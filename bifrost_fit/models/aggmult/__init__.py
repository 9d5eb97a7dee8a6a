"""Aggmult (Tjelmeland, 1995): plankton, cod, herring and capelin by age, in quarters."""

from bifrost_fit.models.aggmult.model import Aggmult

__all__ = ["Aggmult"]
