"""Projections and advice from fits."""
