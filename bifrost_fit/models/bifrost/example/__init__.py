"""The simulated example. ``python -m bifrost_fit.models.bifrost.example FOLDER`` makes it again."""
