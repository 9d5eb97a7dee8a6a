"""Bifrost beyond its history: projections, and quota advice."""
