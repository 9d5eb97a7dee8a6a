"""What a user adds to a built-in state-space model: effects of covariates, and observations of its series."""
