"""Likelihood profiles and contours."""
