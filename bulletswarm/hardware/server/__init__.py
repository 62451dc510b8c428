"""Simulated Crazyflies that speak CRTP, protocol version 12, over UDP."""
