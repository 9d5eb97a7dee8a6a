"""Models that users write: from a function and a DataFrame to what the engines ask of a model."""
