"""Readers of the files that hold a room: meshes, point clouds and occupancy maps."""
