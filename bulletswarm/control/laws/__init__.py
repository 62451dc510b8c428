"""The element laws and the baselines."""
