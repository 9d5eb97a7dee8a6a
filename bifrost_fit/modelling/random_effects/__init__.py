"""Random effects that are not yearly states, integrated out of any joint density by the Laplace approximation."""
