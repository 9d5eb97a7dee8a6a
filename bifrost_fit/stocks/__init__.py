"""The stocks that state-space models are composed of. Each can be used alone."""
