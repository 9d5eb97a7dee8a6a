"""Who eats whom, and how much."""
