"""Compiled programs: how they are made, held in memory and kept on disk."""
