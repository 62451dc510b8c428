"""The world, its air and its contacts."""
