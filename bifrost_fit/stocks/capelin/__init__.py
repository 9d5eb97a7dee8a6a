"""Capelin: a short-lived stock that spawns once, under cod and a fishery."""
