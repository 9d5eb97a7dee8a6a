"""The search for the optimum, and the curvature there."""
