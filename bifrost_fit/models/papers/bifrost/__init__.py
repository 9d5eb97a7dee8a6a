"""Bifrost (Tjelmeland): capelin and young cod under predation by cod, a year at a time from each autumn survey."""
