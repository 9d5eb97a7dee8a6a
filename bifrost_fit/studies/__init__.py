"""Studies of a fit. Each is a function of its record, and returns a dataset."""
