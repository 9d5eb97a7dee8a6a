"""The Laplace approximation over a chain of yearly states. Its cost is linear in the years."""
