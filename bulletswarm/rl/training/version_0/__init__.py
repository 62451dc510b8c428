"""Stable-Baselines3's PPO on the `-v0` environments. It stays as it was released."""
