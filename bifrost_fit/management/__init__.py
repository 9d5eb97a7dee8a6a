"""The simulation engine: harvest rules, annual pools, projection and quota advice, for any model."""
