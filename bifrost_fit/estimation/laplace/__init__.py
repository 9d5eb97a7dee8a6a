"""The Laplace approximation over the yearly states of a state-space model. Its cost is linear in the years."""
