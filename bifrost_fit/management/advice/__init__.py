"""Quota advice: the largest catch that leaves a spawning stock with a stated probability."""
