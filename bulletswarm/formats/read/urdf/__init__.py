"""The XML of a URDF: its elements, its collision meshes, and what a rigid body leaves out."""
