"""Cod, capelin and herring in one likelihood."""
