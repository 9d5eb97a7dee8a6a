"""Aggmult (Tjelmeland, 1995): plankton, cod, herring and capelin by age, in quarters."""
