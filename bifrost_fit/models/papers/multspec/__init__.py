"""MULTSPEC: maturing capelin migrate through seven areas, and past the cod, from September to March."""
