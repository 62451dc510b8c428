"""PPO and MAPPO on the `-v1` environments, with a network for any number of robots."""
