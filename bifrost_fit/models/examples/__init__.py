"""The simulated example. ``python -m bifrost_fit.models.examples FOLDER`` makes it again."""
