"""Starts, the assignment of slots, missions and paths."""
