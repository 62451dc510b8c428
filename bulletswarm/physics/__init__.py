"""Robots and their world. The only importer of pybullet."""
