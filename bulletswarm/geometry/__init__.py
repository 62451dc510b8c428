"""Shapes, meshes, formations and best-fit alignment. Imports no simulator."""
