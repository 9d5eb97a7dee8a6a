"""State-space models: one statement of a model's year, and the one loop that runs it forwards."""
