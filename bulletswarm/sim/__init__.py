"""Scenarios, sensing, the simulation loop, metrics and the run record."""
