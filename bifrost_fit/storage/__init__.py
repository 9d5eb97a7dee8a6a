"""Datasets to and from files."""
