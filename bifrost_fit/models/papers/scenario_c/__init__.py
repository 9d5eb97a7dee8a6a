"""Scenario C: cod, capelin and herring in a sea with minke whales and harp seals (Hagen and Schweder, 2005)."""
