"""Projections and quota advice from Bifrost with survey error."""
