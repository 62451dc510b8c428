"""Learned policies: what they observe, their network, their actions and their file."""
