"""The built-in state-space models, with a user's covariates and observations."""
