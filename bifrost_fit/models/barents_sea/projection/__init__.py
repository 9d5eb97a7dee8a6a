"""The whole sea under harvest rules, and the capelin advice that it gives."""
