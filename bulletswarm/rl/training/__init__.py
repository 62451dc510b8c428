"""PPO with one policy for all robots."""
