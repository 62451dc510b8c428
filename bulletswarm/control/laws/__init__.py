"""The energies behind the element laws and the baselines."""
