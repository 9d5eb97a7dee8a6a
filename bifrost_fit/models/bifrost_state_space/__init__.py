"""Bifrost with survey error: the capelin stock, its mortality and its spawners are states."""
