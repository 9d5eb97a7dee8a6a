"""Quotas, fleets, and the assessments that catches allow."""
