"""A user's state-space model, written as one year."""
