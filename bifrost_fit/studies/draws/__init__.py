"""Draws of the parameters: from refits, and from the posterior."""
