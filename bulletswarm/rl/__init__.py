"""Gymnasium and PettingZoo environments, and training."""
