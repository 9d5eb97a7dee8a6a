"""What a user holds: a `Fit` with its studies, specifications, and the folder of a run."""
